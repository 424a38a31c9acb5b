#!/usr/bin/env python3
"""Time the flow solver, and OpenFOAM beside it, on the same cores in the same run.

    python3 benches/flow.py [--peers] [--mpi-program PATH] [--repeat N] [BENCHMARK ...]

Without `--peers` only icfd is timed. With it and no names, the five comparisons with OpenFOAM are run.
Our time is that of the whole process, with field output off. Needs `gmsh`. Run nothing else meanwhile.
"""

from __future__ import annotations

import argparse
import csv
import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from harness import PEERS, ROOT, Bench, bundled, ngsolve, openfoam, step_seconds
from motion import adaptation, coupling, remeshing
from size import iterations, ranks, scaling

FRONT = {"of": "floor.height/a", "at": "(1.97 - gate)/rate", "value": 2.33, "relative": 0.1}


def cylinder(bench: Bench) -> None:
    """Schäfer-Turek 2D-2 to 1 % in drag and frequency and 2 % in lift: the bundled case as it is."""
    ours = bench.ours(bundled("cylinder"))
    bench.race(ours, lambda: openfoam("cylinder", "--cells", "50", "--step", "0.0016"))


def high_order(bench: Bench) -> None:
    """The same cylinder against Taylor-Hood elements of order 4 in NGSolve."""
    bench.race(bench.ours(bundled("cylinder")), ngsolve)


def tetrahedra(bench: Bench) -> None:
    """The lid-driven cube on the same tetrahedra, with the same 100 steps."""
    mesh = bench.scratch / "cube.msh"
    command = ["gmsh", "-3", str(PEERS / "cube.geo"), "-format", "msh22", "-o", str(mesh)]
    subprocess.run(command, check=True, capture_output=True)
    ours = bench.ours(bench.cavity({"file": str(mesh)}, "lid", 0.008, 100))
    bench.race(ours, lambda: openfoam("cavity", "--cells", "32", "--mesh", str(mesh), "--step", "0.008"))


def hexahedra(bench: Bench) -> None:
    """The lid-driven cube with 48 cells a side: our tetrahedra against its hexahedra."""
    bench.race(bench.ours(bench.box(48, 100)), lambda: openfoam("cavity", "--cells", "48"))


def dam(bench: Bench) -> None:
    """The dam break with 32 cells across the column and an open top, to t = 0.4. Our air is a void."""
    changes = [
        "time.end=0.4",
        'boundaries.ymax={"type": "pressure"}',
        f"expect={json.dumps({'front': FRONT})}",
    ]
    bench.race(bench.ours(bundled("dam-break"), *changes), lambda: openfoam("dam-break", "--cells", "32"))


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
    whole = bench.ours(bundled("step"), *changes)
    with (results / "history.csv").open() as history:
        lengths = [float(row["reattachment"]) for row in csv.DictReader(history)]
    print(f"  converged to {lengths[-1]:.2f} in {whole['steps']} iterations and {whole['seconds']:.2f} s")
    # The timed run stops at the first new low of the residual from which on the length is settled.
    settled = 1 + max(index for index, length in enumerate(lengths) if abs(length / lengths[-1] - 1) > 0.01)
    residuals = [float(line.split()[6]) for line in (results / "run.log").read_text().splitlines()[1:]]
    tolerance = next(low for low in residuals[settled:] if 1.02 * low < min(residuals[:settled]))
    ours = bench.ours(bundled("step"), *changes, f"time.tolerance={1.01 * tolerance}")
    bench.race(ours, lambda: openfoam("step", "--cells", "20", "--iterations", "1000"))


def models(bench: Bench) -> None:
    """What each model adds to a laminar step of the lid-driven cube, and the memory of all at once."""
    heat = ["heat={}", "fluid.heat_capacity=1", "fluid.conductivity=1e-3", "fluid.expansion=0.1"]
    heat += ["gravity=[0, -1, 0]", "boundaries.ymax.temperature=1"]
    variants = {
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
    case, once = bench.box(46, 20), replace(bench, repeat=1)
    laminar = once.ours(case)
    for name, changes in variants.items():
        run = once.ours(case, *changes)
        # Short runs in turn, for the machine's speed drifts. The steady run is there for its memory.
        again = 0 if "steady" in name else 3 * bench.repeat
        pairs = [(bench.time(laminar["command"]), bench.time(run["command"])) for _ in range(again)]
        ratios = [
            step_seconds(modelled) / step_seconds(plain) for plain, modelled in pairs or [(laminar, run)]
        ]
        print(
            f"  {name}: {statistics.median(ratios):.2f} laminar steps "
            f"({min(ratios):.2f} to {max(ratios):.2f}), "
            f"{run['peak_memory_bytes'] / run['mesh']['nodes']:.0f} bytes a node"
        )


def creeping(bench: Bench) -> None:
    """A step of creeping flow over one at Re 100, past a body in a duct whose inflow swings."""
    case = bench.scratch / "duct.json"
    for dimension, size in ((2, 0.025), (2, 0.00625), (3, 0.08), (3, 0.04)):
        ball = {"center": [1.5, 0.45, 0.5][:dimension], "radius": 0.2}
        geometry = {
            "domain": {"box": {"min": [0] * dimension, "max": [4, 1, 1][:dimension]}},
            "holes": [{"name": "body", "circle" if dimension == 2 else "sphere": ball}],
        }
        inlet = {"type": "velocity", "flow": "1 + 0.5*sin(t)"}
        settings = {
            "mesh": {"geometry": geometry, "size": size},
            "fluid": {"density": 1, "viscosity": 0.01},
            "boundaries": {"xmin": inlet, "xmax": {"type": "pressure"}, "default": {"type": "wall"}},
            "time": {"end": 100 * 0.3 * size, "step": 0.3 * size},
        }
        case.write_text(json.dumps(settings))
        ordinary, viscous = bench.ours(case), bench.ours(case, "fluid.viscosity=1e4")
        ratio = step_seconds(viscous) / step_seconds(ordinary)
        memory = viscous["peak_memory_bytes"] / ordinary["peak_memory_bytes"]
        nodes = ordinary["mesh"]["nodes"]
        print(f"  {dimension}D, {nodes} nodes: {ratio:.1f} steps, {memory:.2f} times the memory")


AGAINST_OPENFOAM = ["cylinder", "tetrahedra", "hexahedra", "dam", "step"]
BENCHMARKS: dict[str, Callable[[Bench], None]] = {
    benchmark.__name__: benchmark
    for benchmark in (
        cylinder,
        tetrahedra,
        hexahedra,
        dam,
        step,
        high_order,
        models,
        creeping,
        surface,
        coupling,
        remeshing,
        adaptation,
        scaling,
        iterations,
        ranks,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK", help=", ".join(BENCHMARKS))
    parser.add_argument("--peers", action="store_true", help="also run the other solver of each comparison")
    parser.add_argument("--repeat", type=int, default=3, help="runs of each side; the median counts")
    parser.add_argument("--program", type=Path, default=ROOT / "target/release/icfd")
    parser.add_argument("--mpi-program", type=Path, help="a build with the feature mpi")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(BENCHMARKS)}")
    for name in options.names or (AGAINST_OPENFOAM if options.peers else BENCHMARKS):
        print(f"{name}: {BENCHMARKS[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            BENCHMARKS[name](
                Bench(options.program, options.mpi_program, options.peers, options.repeat, Path(scratch))
            )


if __name__ == "__main__":
    main()
