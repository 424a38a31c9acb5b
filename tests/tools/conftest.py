"""Checks that need other programs: meshio, VTK, a browser, cargo. `.ci/run` installs them."""

import json
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

ROOT = Path(__file__).parents[2]
ICFD = ROOT / "target" / "release" / "icfd"

Solve = Callable[..., Path]


def channel(dimension: int) -> dict[str, Any]:
    """A flow that starts in a channel, with a frame at each of four times."""
    return {
        "mesh": {"box": {"min": [0] * dimension, "max": [2, 1, 1][:dimension], "cells": [8] * dimension}},
        "fluid": {"density": 1, "viscosity": 0.05},
        "gravity": [0, -1, 0][:dimension],
        "boundaries": {
            "xmin": {"type": "velocity", "value": ["4*y*(1-y)*t", 0, 0][:dimension]},
            "xmax": {"type": "pressure", "value": "-y"},
            "default": {"type": "wall"},
        },
        "time": {"end": 0.75, "step": 0.05},
        "output": {"fields": {"every": 0.25}, "probes": {"middle": [1, 0.5, 0.5][:dimension]}},
        "expect": {"middle.u": {"value": 0.7, "relative": 0.5, "source": "a rough guess"}},
    }


@pytest.fixture
def solve(tmp_path: Path) -> Solve:
    """Runs a command on a case, and gives the directory of its results."""

    def run(case: dict[str, Any], command: str = "run", *flags: str) -> Path:
        (tmp_path / "case.json").write_text(json.dumps(case))
        subprocess.run([ICFD, command, tmp_path, "--quiet", *flags], check=True)
        return tmp_path / "results"

    return run
