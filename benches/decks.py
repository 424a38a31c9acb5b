"""How fast decks are read: megabytes a second at several sizes, and against a plain split into lines."""

import resource
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
ICFD = ROOT / "target" / "release" / "icfd"
REPEATS = 3

# The unsupported keyword ends the run once all is read and translated, before any meshing.
HEAD = """*KEYWORD
*ICFD_CONTROL_TIME\n1.0
*ICFD_MAT\n1,1,1.0,1.0
*ICFD_PART_VOL\n9,1,1\n1
*MESH_VOLUME\n1\n1
*ICFD_BOUNDARY_NONSLIP\n1
*ICFD_MODEL_POROUS
"""


def write_deck(path: Path, side: int) -> None:
    """A curved sheet of triangles, in the columns that LS-PrePost writes."""
    with path.open("w") as out:
        out.write(HEAD + "*MESH_SURFACE_NODE\n")
        for k in range(side * side):
            x, y = k % side / side, k // side / side
            out.write(f"{k + 1:8}{x:16.9f}{y:16.9f}{x * y:16.6E}       0       0\n")
        out.write("*MESH_SURFACE_ELEMENT\n")
        for k in (k for k in range(1, side * (side - 1)) if k % side):
            out.write(f"{2 * k:8}{1:8}{k:8}{k + 1:8}{k + side:8}{k + side:8}\n")
            out.write(f"{2 * k + 1:8}{1:8}{k + 1:8}{k + side + 1:8}{k + side:8}{k + side:8}\n")


def read(path: Path) -> float:
    start = time.perf_counter()
    done = subprocess.run([ICFD, "check", path], capture_output=True, text=True, check=False)
    assert done.stderr.startswith("error: *ICFD_MODEL_POROUS is not supported"), done.stderr
    return time.perf_counter() - start


def split(path: Path) -> float:
    start = time.perf_counter()
    with path.open() as lines:
        sum(len(line.split()) for line in lines)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        for side in (250, 500, 1000):
            path = Path(directory) / "sheet.k"
            write_deck(path, side)
            size, seconds = path.stat().st_size / 1e6, min(read(path) for _ in range(REPEATS))
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
            print(
                f"{size:.0f} MB: {seconds:.3f} s, {size / seconds:.0f} MB/s, peak memory {peak:.0f} MB, "
                f"{split(path) / seconds:.1f} times as fast as Python's split"
            )


if __name__ == "__main__":
    main()
