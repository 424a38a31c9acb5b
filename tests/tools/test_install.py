"""An installed icfd works with the checkout out of reach."""

import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from conftest import ROOT


def from_git(scratch: Path) -> list[str]:
    subprocess.run(["git", "clone", "--quiet", ROOT, scratch], check=True)
    return ["--git", scratch.as_uri(), "icfd"]


def from_package(scratch: Path) -> list[str]:
    subprocess.run(["cargo", "package", "--quiet", "--no-verify", "--allow-dirty"], cwd=ROOT, check=True)
    package = max(ROOT.glob("target/package/icfd-*.crate"), key=os.path.getmtime)
    assert package.stat().st_size < 10e6
    with tarfile.open(package) as archive:
        archive.extractall(scratch)
    return ["--path", str(scratch / package.stem)]


@pytest.mark.parametrize("source", ["git", "package"])
def test_new_then_run_in_an_empty_directory(tmp_path: Path, source: str) -> None:
    scratch, empty = tmp_path / "source", tmp_path / "empty"
    origin = from_git(scratch) if source == "git" else from_package(scratch)
    # The dependencies are compiled already. Afterwards the binary under test is put back.
    binary = ROOT / "target" / "release" / "icfd"
    kept = shutil.copy(binary, tmp_path / "kept")
    install = ["cargo", "install", "--quiet", "--locked", "--root", str(tmp_path), *origin]
    # Only the packaging is in question, so the slow optimisation is left out.
    install += ["--config", "profile.release.package.icfd.opt-level=0"]
    subprocess.run([*install, "--target-dir", ROOT / "target"], cwd=tmp_path, check=True)
    binary.unlink(missing_ok=True)
    shutil.copy(kept, binary)
    shutil.rmtree(scratch)

    empty.mkdir()
    for arguments in [["new", "wake", "--from", "cylinder"], ["run", "wake", "--set", "time.end=0.01"]]:
        subprocess.run([tmp_path / "bin" / "icfd", *arguments, "--quiet"], cwd=empty, check=True)
    summary = json.loads((empty / "wake" / "results" / "summary.json").read_text())
    assert summary["status"] == "finished"
    assert summary["quantities"]["cylinder.cd"]["final"] > 0
