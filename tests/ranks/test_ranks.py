"""Runs under mpirun against runs on one process. `ICFD_MPI` names a build with the feature `mpi`."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

ROOT = Path(__file__).parents[2]
ICFD = os.environ.get("ICFD_MPI", str(ROOT / "target/beside/release/icfd"))
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}


# A bundled case, its changes, and the quantities that must agree.
MODELS: dict[str, tuple[str, dict[str, Any], str]] = {
    "flow": (
        "cylinder",
        {
            "time": {"end": 0.1, "step": 0.002},
            "output.statistics.start": 0.05,
            "output.tracers.dye": [0.14, 0.21],
        },
        "cylinder.cd outlet.flow inlet.pressure front.p dye.x kinetic_energy cfl",
    ),
    "steady": ("cylinder-steady", {"scheme.stabilization": "oss"}, "cylinder.cd front.p outlet.flow"),
    "periodic": ("taylor-green", {}, "kinetic_energy error.velocity"),
    "buoyancy": ("heated-cavity", {"mesh.box.cells": [24, 24], "parameters.Ra": 1e4}, "xmin.heat xmax.heat"),
    "solids": ("heated-block", {"parameters.h": 0.08}, "rod.fx rod.heat rod.temperature carried"),
    "rans": (
        "step",
        {"mesh.refine": 0, "time": {"end": 2, "step": 0.1}},
        "inlet.pressure outlet.flow kinetic_energy",
    ),
    "wall law": ("channel", {"mesh.box.cells": [8, 40]}, "mean.u ymin.fx ymin.yplus"),
    "wall heat": (
        "heated-block",
        {
            "parameters.h": 0.08,
            "fluid.viscosity": 1e-4,
            "fluid.conductivity": 1e-4,
            "turbulence.model": "k-epsilon",
        },
        "rod.heat rod.temperature xmax.carried_heat",
    ),
    "les": (
        "channel-les",
        {
            "mesh.box.cells": [8, 14, 8],
            "parameters.frame": 0,
            "time.end": 0.16,
            "turbulence.model": "smagorinsky",
            "scheme.iterations": 4,
        },
        "mean.u v_squared ymin.yplus",
    ),
    "void": (
        "dam-break",
        {"mesh.box.cells": [60, 36], "time": {"end": 0.1, "step": 0.002}},
        "liquid.volume liquid.x liquid.y liquid.u floor.height",
    ),
    "two fluids": (
        "rising-bubble",
        {"mesh.box.cells": [16, 64], "time.end": 0.2},
        "liquid.volume liquid.y liquid.v",
    ),
    "air": (
        "dam-break",
        {
            "mesh.box.cells": [60, 36],
            "free_surface.second_fluid": {"density": 1, "viscosity": 1.8e-5},
            "time": {"end": 0.1, "step": 0.002},
        },
        "liquid.volume liquid.x liquid.y liquid.u",
    ),
    "rigid body": ("added-mass", {"mesh.size": 0.08, "time.end": 0.4}, "body.y cylinder.fy"),
    "elastic solid": (
        "flag-steady",
        {
            "time.end": 1,
            "mesh.size": 0.04,
            "mesh.geometry.regions.0.size": 0.01,
            "output.tracers.A": [0.6, 0.2],
        },
        "flag.tip.x flag.fx A.x",
    ),
    "floating": (
        "floating-box",
        {"mesh.size": 0.06, "mesh.geometry.holes.0.size": 0.03, "time": {"end": 0.3, "step": 0.02}},
        "box.y liquid.volume level.height",
    ),
    "remeshing": (
        "paddle",
        {"mesh.size": 0.1, "mesh.geometry.holes.0.size": 0.04, "time": {"end": 0.3, "step": 0.01}},
        "blade.mz mesh.remeshes",
    ),
    "rheology": ("yield-stress", {}, "xmax.flow axis.u ymax.fx"),
    "species": ("reactor", {"time": {"end": 1.5, "step": 0.02}}, "middle.reactant product.total"),
    "windkessel": ("windkessel", {"time.end": 0.5}, "xmax.pressure xmax.flow kinetic_energy"),
    "creeping": (
        "cylinder",
        {"fluid.viscosity": 100, "time": {"end": 0.1, "step": 0.01}, "output.statistics.start": 0.05},
        "cylinder.cd inlet.pressure",
    ),
    "inflow": (
        "cylinder",
        {
            "boundaries.inlet": {"type": "velocity", "flow": "-0.4*t"},
            "time": {"end": 0.2, "step": 0.004},
            "output.statistics.start": 0.05,
        },
        "cylinder.cd inlet.pressure kinetic_energy",
    ),
    "opening": (
        "cylinder",
        {
            "boundaries.inlet": {"type": "opening", "value": 5},
            "time": {"end": 0.2, "step": 0.004},
            "output.statistics.start": 0.05,
        },
        "cylinder.cd outlet.flow kinetic_energy",
    ),
    "adaptation": ("cylinder-adaptive", {"mesh.adapt.tolerance": 0.004}, "cylinder.cd"),
}


def command(ranks: int, case: str, changes: dict[str, Any], output: Path, *flags: str) -> list[str]:
    """With no ranks, it is a run on one process."""
    launcher = ["mpirun", "--oversubscribe", "-n", str(ranks)] if ranks else []
    settings = ["--set=expect={}", *(f"--set={key}={json.dumps(value)}" for key, value in changes.items())]
    threads = "2" if ranks == 1 else "1"
    return [
        *launcher,
        ICFD,
        "run",
        str(ROOT / "cases" / case),
        "-o",
        str(output),
        "-q",
        "--threads",
        threads,
        *settings,
        *flags,
    ]


def attempt(arguments: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(arguments, env=ENVIRONMENT, capture_output=True, text=True, timeout=240)


def run(ranks: int, case: str, changes: dict[str, Any], output: Path, *flags: str) -> dict[str, Any]:
    done = attempt(command(ranks, case, changes, output, *flags))
    assert done.returncode == 0, done.stderr
    summary: dict[str, Any] = json.loads((output / "summary.json").read_text())
    return summary


def finals(summary: dict[str, Any], names: str) -> dict[str, float]:
    return {name: summary["quantities"][name]["final"] for name in names.split()}


@pytest.mark.parametrize("model", MODELS)
def test_each_model_agrees_with_the_serial_run(model: str, tmp_path: Path) -> None:
    case, changes, names = MODELS[model]
    serial = run(0, case, changes, tmp_path / "serial")
    for ranks in (1, 2, 4):
        shared = run(ranks, case, changes, tmp_path / str(ranks))
        print(
            ranks,
            {
                name: f"{value / finals(serial, names)[name] - 1:.1e}"
                for name, value in finals(shared, names).items()
            },
        )
        assert finals(shared, names) == pytest.approx(finals(serial, names), rel=1e-3), ranks
        assert shared["quantities"].keys() == serial["quantities"].keys()
        assert shared["ranks"]["count"] == ranks


@pytest.mark.parametrize("model", ["flow", "rans", "void", "remeshing", "species", "windkessel"])
def test_a_checkpoint_goes_on_with_any_number_of_ranks(model: str, tmp_path: Path) -> None:
    case, changes, names = MODELS[model]
    whole = run(0, case, changes, tmp_path / "whole")
    for ranks, share in [(3, 0.2), (0, 0.4), (2, 0.6), (4, 1)]:
        broken = run(
            ranks, case, changes | {"time.end": share * whole["time"]}, tmp_path / "broken", "--restart"
        )
    assert finals(broken, names) == pytest.approx(finals(whole, names), rel=2e-3)
    assert len((tmp_path / "broken/history.csv").read_text().splitlines()) == broken["steps"] + 1


def test_the_pieces_hold_the_serial_fields(tmp_path: Path) -> None:
    case, changes, _ = MODELS["flow"]
    mesh = run(0, case, changes, tmp_path / "serial")["mesh"]
    assert run(3, case, changes, tmp_path / "shared")["mesh"] == mesh
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "shared/fields/000001.pvtu"))
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetNumberOfCells() == mesh["elements"]
    assert len(set(vtk_to_numpy(grid.GetPointData().GetArray("node")))) == mesh["nodes"]
    assert "000001.pvtu" in (tmp_path / "shared/fields.pvd").read_text()
    assert "data:image/png" in (tmp_path / "shared/report.html").read_text()
    for name in ("wake.csv", "wake.mean.csv"):
        serial, shared = (
            np.loadtxt(tmp_path / results / "lines" / name, delimiter=",", skiprows=1)
            for results in ("serial", "shared")
        )
        assert shared == pytest.approx(serial, abs=2e-3)
    onward = changes | {"initial.from": str(tmp_path / "shared"), "time.end": 0.01}
    assert run(0, case, onward, tmp_path / "onward")["quantities"]["cylinder.cd"]["final"] > 1


def test_pressure_iterations_hardly_grow_with_the_ranks(tmp_path: Path) -> None:
    changes = {"mesh.box.cells": [32] * 3, "time": {"end": 0.3, "step": 0.015}, "output": {"fields": False}}
    one, many = (
        run(ranks, "cavity-3d", changes, tmp_path / str(ranks))["quantities"]["iterations.pressure"]["mean"]
        for ranks in (1, 16)
    )
    print(one, many)
    assert many <= 1.3 * one


def test_a_study_runs_on_all_ranks(tmp_path: Path) -> None:
    arguments = command(2, "kovasznay", {}, tmp_path, "--levels", "2")
    assert attempt(["converge" if word == "run" else word for word in arguments]).returncode == 0
    errors = json.loads((tmp_path / "convergence.json").read_text())["quantities"]["error.velocity.final"][
        "values"
    ]
    assert errors[0] > 3 * errors[1]


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"fluid.density": -1}, 2, "density"),
        ({"output.probes.far": [9, 9]}, 2, "outside the mesh"),
        # Only the ranks at the outlet meet these two.
        ({"boundaries.outlet.value": "sqrt(y - 0.01)"}, 2, "no finite value"),
        ({"boundaries.outlet.value": "sqrt(0.01 - t)"}, 2, "no finite value"),
        ({"time": {"steady": True, "max_steps": 2}}, 1, "no steady state"),
    ],
)
def test_an_error_ends_all_ranks_with_one_message(
    changes: dict[str, Any], code: int, words: str, tmp_path: Path
) -> None:
    done = attempt(command(4, "cylinder", changes, tmp_path))
    assert (done.returncode, done.stderr.count("error:")) == (code, 1), done.stderr
    assert words in done.stderr


def test_the_last_checkpoint_outlives_a_killed_rank(tmp_path: Path) -> None:
    changes = {"time.end": 100, "output.checkpoint": {"every": 0.02}}
    job = subprocess.Popen(
        command(2, "cylinder", changes, tmp_path), env=ENVIRONMENT, stderr=subprocess.DEVNULL
    )
    while not (tmp_path / "checkpoint.previous.bin").exists():
        assert job.poll() is None
        time.sleep(0.05)
    children = subprocess.run(["pgrep", "-P", str(job.pid)], capture_output=True, text=True).stdout.split()
    os.kill(int(children[-1]), signal.SIGKILL)
    assert job.wait(timeout=60) != 0
    end = float((tmp_path / "history.csv").read_text().splitlines()[-2].split(",")[0]) + 0.05
    arguments = [
        word
        for word in command(3, "cylinder", changes | {"time.end": end}, tmp_path, "--restart")
        if word != "-q"
    ]
    done = attempt(arguments)
    assert done.returncode == 0 and "Restarting at time" in done.stderr


def test_a_build_without_mpi_refuses_the_launcher(tmp_path: Path) -> None:
    plain = str(ROOT / "target/release/icfd")
    done = attempt([plain if word == ICFD else word for word in command(2, "cylinder", {}, tmp_path / "out")])
    assert (done.returncode, done.stderr.count("--features mpi")) == (2, 1)
    assert not (tmp_path / "out").exists()
