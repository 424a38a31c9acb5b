"""Runs small, physically sensible random cases on icfd's default settings, and judges each.

A seed always gives the same case. It is drawn without dimensions, then put into random units.
Prints one line a case and a total. The exit code is 1 if any case is not `ok`.
"""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from families import NAMES, draw
from trial import Options, trial


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python3 tests/random_cases", description=__doc__)
    parser.add_argument("binary", metavar="ICFD")
    parser.add_argument("first", metavar="FIRST", type=positive)
    parser.add_argument("last", metavar="LAST", type=positive)
    parser.add_argument("--family", choices=NAMES, action="append", help="only its seeds; may be repeated")
    parser.add_argument("--twins", action="store_true", help="also compare each case with its twins")
    parser.add_argument("--jobs", type=positive, default=1, help="how many cases run side by side")
    parser.add_argument("--work", type=Path, help="where the cases go; default: a new temporary directory")
    parser.add_argument("--seconds", type=positive, default=15, help="CPU seconds for one case")
    parser.add_argument("--unit", action="store_true", help="length, speed and density of 1")
    parser.add_argument("--write-only", action="store_true", help="write the cases, and run none")
    args = parser.parse_args()
    if not args.write_only and not shutil.which(args.binary):
        parser.error(f"{args.binary} is not a program")
    seeds = [
        s for s in range(args.first, args.last + 1) if not args.family or draw(s, True).family in args.family
    ]
    if not seeds:
        parser.error("the range holds no seed" + (" of that family" if args.family else ""))
    work = args.work or Path(tempfile.mkdtemp(prefix="icfd-random-"))
    options = Options(args.binary, work, args.seconds, args.unit, args.twins, args.write_only)
    total: Counter[str] = Counter()
    # The workers are processes because setting a child's limits is not safe beside threads.
    with ProcessPoolExecutor(args.jobs) as pool:
        for seed, (verdict, line) in zip(seeds, pool.map(partial(trial, options), seeds), strict=True):
            total[verdict] += 1
            print(f"{seed:5} {verdict:8} {line}", flush=True)
    print(
        f"total {len(seeds)} in {work}: "
        + ", ".join(f"{count} {name}" for name, count in total.most_common())
    )
    return int(bool(total.keys() - {"ok", "written"}))


if __name__ == "__main__":
    sys.exit(main())
