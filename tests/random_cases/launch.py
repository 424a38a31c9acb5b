"""Writes a case, runs the solver on it within a budget, and reads the results."""

import csv
import json
import os
import resource
import shutil
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

from draft import Draft, Json

History = dict[str, list[float]]


@dataclass(frozen=True)
class Run:
    code: int
    seconds: float
    output: str
    history: History
    summary: Json

    @property
    def error(self) -> str:
        lines = self.output.splitlines()
        return next((line for line in lines if line.startswith("error") or "panicked" in line), "")

    @property
    def timed_out(self) -> bool:
        return self.code in (-signal.SIGXCPU, -signal.SIGKILL, -signal.SIGALRM)


def write(d: Draft, directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    (directory / "case.json").write_text(json.dumps(d.case, indent=1) + "\n")
    for name, text in d.files.items():
        (directory / name).write_text(text)


def launch(binary: str, d: Draft, directory: Path, seconds: int) -> Run:
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))
        resource.setrlimit(resource.RLIMIT_AS, (6 << 30, 6 << 30))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.alarm(12 * seconds)

    write(d, directory)
    log, results = directory / "output.txt", directory / "results"
    # A run that ends early must not be judged by what an earlier one left here.
    shutil.rmtree(results, ignore_errors=True)
    with log.open("w") as out:
        command = [binary, "run", str(directory), "--threads", "1"]
        child = subprocess.Popen(command, stdout=out, stderr=out, preexec_fn=limit)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = code = os.waitstatus_to_exitcode(status)
    summary = results / "summary.json"
    return Run(
        code,
        usage.ru_utime,
        log.read_text(errors="replace"),
        read_history(results / "history.csv"),
        json.loads(summary.read_text()) if code in (0, 1) and summary.exists() else {},
    )


def read_history(path: Path) -> History:
    if not path.exists():
        return {}
    with path.open(newline="") as file:
        rows = list(csv.reader(file))
    whole = [row for row in rows[1:] if len(row) == len(rows[0])]
    return (
        {name: [float(row[k] or "nan") for row in whole] for k, name in enumerate(rows[0])} if whole else {}
    )
