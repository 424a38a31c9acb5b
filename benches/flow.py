#!/usr/bin/env python3
"""Time the flow solver, and OpenFOAM beside it, on the same cores in the same run.

    python3 benches/flow.py [--peer PATH/openfoam.py] [--repeat N] [BENCHMARK ...]

Without a peer only our side is timed. Our time is that of the whole process, with field output off.
Needs `gmsh` for the tetrahedra. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import csv
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
CORES = 2

FRONT = {"of": "floor.height/a", "at": "(1.97 - gate)/rate", "value": 2.33, "relative": 0.1}

CUBE = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
MeshSize{:} = 1 / 32;
Physical Surface("lid") = {4};
Physical Surface("walls") = {1:3, 5:6};
Physical Volume("fluid") = {1};
"""


@dataclass
class Bench:
    program: Path
    peer: Path | None
    repeat: int
    scratch: Path

    def ours(self, case: Path, *changes: str, threads: int = CORES) -> dict[str, Any]:
        """The summary of the run with the median time. A run that misses its accuracy is an error."""
        output = self.scratch / "results"
        command = [str(self.program), "verify" if '"expect"' in case.read_text() else "run", str(case)]
        command += ["--output", str(output), "--overwrite", "--quiet", "--threads", str(threads)]
        for change in ("output.fields=false", "output.checkpoint=false", *changes):
            command += ["--set", change]
        runs = []
        for _ in range(self.repeat):
            start = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            seconds = time.perf_counter() - start
            runs.append({**json.loads((output / "summary.json").read_text()), "seconds": seconds})
        median = statistics.median_low(run["seconds"] for run in runs)
        return next(run for run in runs if run["seconds"] == median)

    def race(self, ours: dict[str, Any], *arguments: str) -> None:
        """A peer that says when its answer had settled is timed up to there."""
        print(f"  icfd: {ours['seconds']:.2f} s, {ours['mesh']['nodes']} nodes, {ours['steps']} steps")
        if self.peer:
            command = [sys.executable, str(self.peer), *arguments, "--ranks", str(CORES)]
            theirs = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
            print(f"  OpenFOAM: {theirs}")
            seconds = theirs["seconds"] * theirs.get("settled_at", theirs["steps"]) / theirs["steps"]
            print(f"  {seconds / ours['seconds']:.1f} times sooner")

    def cavity(self, mesh: dict[str, Any], lid: str, step: float, steps: int) -> Path:
        case = self.scratch / "cavity.json"
        settings = {
            "mesh": mesh,
            "fluid": {"density": 1, "viscosity": 1e-3},
            "boundaries": {lid: {"type": "wall", "velocity": [1, 0, 0]}, "default": {"type": "wall"}},
            "time": {"end": steps * step, "step": step},
            "output": {"forces": {lid: {}}},
        }
        case.write_text(json.dumps(settings))
        return case

    def box(self, cells: int, steps: int) -> Path:
        box = {"min": [0, 0, 0], "max": [1, 1, 1], "cells": [cells] * 3}
        return self.cavity({"box": box}, "ymax", 0.5 / cells, steps)


def cylinder(bench: Bench) -> None:
    """Schäfer-Turek 2D-2 to 1 % in drag and frequency and 2 % in lift: the bundled case as it is."""
    ours = bench.ours(ROOT / "cases/cylinder/case.json")
    bench.race(ours, "cylinder", "--cells", "50", "--step", "0.0016")


def tetrahedra(bench: Bench) -> None:
    """The lid-driven cube on the same tetrahedra, with the same 100 steps."""
    geometry, mesh = bench.scratch / "cube.geo", bench.scratch / "cube.msh"
    geometry.write_text(CUBE)
    subprocess.run(["gmsh", "-3", str(geometry), "-format", "msh22"], check=True, capture_output=True)
    ours = bench.ours(bench.cavity({"file": str(mesh)}, "lid", 0.008, 100))
    bench.race(ours, "cavity", "--cells", "32", "--mesh", str(mesh), "--step", "0.008")


def hexahedra(bench: Bench) -> None:
    """The lid-driven cube with 48 cells a side: our tetrahedra against its hexahedra."""
    bench.race(bench.ours(bench.box(48, 100)), "cavity", "--cells", "48")


def dam(bench: Bench) -> None:
    """The dam break with 32 cells across the column and an open top, to t = 0.4. Our air is a void."""
    changes = [
        "time.end=0.4",
        'boundaries.ymax={"type": "pressure"}',
        f"expect={json.dumps({'front': FRONT})}",
    ]
    bench.race(bench.ours(ROOT / "cases/dam-break/case.json", *changes), "dam-break", "--cells", "32")


def surface(bench: Bench) -> None:
    """A dam break in a cube, on two meshes: the cost of redistancing, and the memory."""
    case = bench.scratch / "column.json"
    for cells in (40, 80):
        settings = {
            "mesh": {"box": {"min": [0, 0, 0], "max": [1, 1, 1], "cells": [cells] * 3}},
            "fluid": {"density": 1000, "viscosity": 1e-3},
            "gravity": [0, 0, -9.81],
            "free_surface": {"phi": "min(0.41 - x, 0.61 - y, 0.71 - z)"},
            "boundaries": {"default": {"type": "slip"}},
            "time": {"end": 0.1, "step": 0.0025},
        }
        case.write_text(json.dumps(settings))
        run = bench.ours(case)
        nodes, seconds = run["mesh"]["nodes"], run["profile"]["surface.redistancing"]
        print(
            f"  {nodes} nodes: redistancing takes {100 * seconds / run['solve_seconds']:.1f} % of a step, "
            f"{1e9 * seconds / (nodes * run['steps']):.0f} ns a node; "
            f"{run['peak_memory_bytes'] / nodes:.0f} bytes a node"
        )


def step(bench: Bench) -> None:
    """Standard k-epsilon over a step, on the peer's vertices, until the reattachment stays within 1 %."""
    mesh, results = bench.scratch / "step.msh", bench.scratch / "results"
    command = ["gmsh", "-2", "-bin", str(ROOT / "meshes/step.geo"), "-setnumber", "n", "20", "-o", str(mesh)]
    subprocess.run(command, check=True, capture_output=True)
    changes = [f"mesh={json.dumps({'file': str(mesh)})}", "turbulence.model=k-epsilon"]
    changes.append('expect={"reattachment": {"value": 5.27, "relative": 0.1}}')
    whole = bench.ours(ROOT / "cases/step/case.json", *changes)
    with (results / "history.csv").open() as history:
        lengths = [float(row["reattachment"]) for row in csv.DictReader(history)]
    print(f"  converged to {lengths[-1]:.2f} in {whole['steps']} iterations and {whole['seconds']:.2f} s")
    # The timed run stops at the first new low of the residual from which on the length is settled.
    settled = 1 + max(index for index, length in enumerate(lengths) if abs(length / lengths[-1] - 1) > 0.01)
    residuals = [float(line.split()[6]) for line in (results / "run.log").read_text().splitlines()[1:]]
    tolerance = next(own for own in residuals[settled:] if 1.02 * own < min(residuals[:settled]))
    ours = bench.ours(ROOT / "cases/step/case.json", *changes, f"time.tolerance={1.01 * tolerance}")
    bench.race(ours, "step", "--cells", "20", "--iterations", "1000")


def models(bench: Bench) -> None:
    """What each model adds to a laminar step of the lid-driven cube, and the memory of all at once."""
    heat = ["heat={}", "fluid.heat_capacity=1", "fluid.conductivity=1e-3", "fluid.expansion=0.1"]
    heat += ["gravity=[0, -1, 0]", "boundaries.ymax.temperature=1"]
    variants = {
        "laminar": [],
        "heat with buoyancy": heat,
        **{
            name: [f"turbulence.model={name}"] for name in ("smagorinsky", "wale", "k-epsilon", "k-omega-sst")
        },
        "steady, with heat and SST": [
            *heat,
            "turbulence.model=k-omega-sst",
            'time={"steady": true, "tolerance": 1e-3}',
        ],
    }
    costs = {}
    for name, changes in variants.items():
        run = bench.ours(bench.box(46, 60), *changes)
        costs[name] = run["solve_seconds"] / run["steps"]
        print(
            f"  {name}: {costs[name] / costs['laminar']:.2f} laminar steps, "
            f"{run['peak_memory_bytes'] / run['mesh']['nodes']:.0f} bytes a node"
        )


def scaling(bench: Bench) -> None:
    """Time and memory for each node, from a hundred thousand nodes to a million, on one thread and two."""
    costs = {}
    for cells, threads in [(46, 1), (46, CORES), (99, 1), (99, CORES)]:
        run = bench.ours(bench.box(cells, 20), threads=threads)
        nodes = run["mesh"]["nodes"]
        costs[cells, threads] = 1e9 * run["solve_seconds"] / (nodes * run["steps"])
        print(
            f"  {nodes} nodes, {threads} threads: {costs[cells, threads]:.0f} ns a node and step, "
            f"{run['quantities']['iterations.pressure']['mean']:.1f} pressure iterations, "
            f"{run['peak_memory_bytes'] / nodes:.0f} bytes a node"
        )
    print(f"  the larger mesh costs {costs[99, CORES] / costs[46, CORES]:.2f} times as much a node")
    gains = [f"{costs[cells, 1] / costs[cells, CORES]:.2f}" for cells in (46, 99)]
    print(f"  {CORES} threads are {' and '.join(gains)} times as fast as one")


BENCHMARKS: dict[str, Callable[[Bench], None]] = {
    benchmark.__name__: benchmark
    for benchmark in (cylinder, tetrahedra, hexahedra, dam, step, models, surface, scaling)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK", help=", ".join(BENCHMARKS))
    parser.add_argument("--peer", type=Path, help="the script that runs a benchmark in OpenFOAM")
    parser.add_argument("--repeat", type=int, default=3, help="runs of our side; the median counts")
    parser.add_argument("--program", type=Path, default=ROOT / "target/release/icfd")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(BENCHMARKS)}")
    for name in options.names or BENCHMARKS:
        print(f"{name}: {BENCHMARKS[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            BENCHMARKS[name](Bench(options.program, options.peer, options.repeat, Path(scratch)))


if __name__ == "__main__":
    main()
