"""Takes one seed from its draft to its verdict."""

from dataclasses import dataclass, replace
from pathlib import Path

from draft import Draft
from families import draw
from judges import faults
from launch import Run, launch, write
from twins import differences, twins


@dataclass(frozen=True)
class Options:
    binary: str
    work: Path
    seconds: int
    unit: bool
    twins: bool
    write_only: bool


def trial(options: Options, seed: int) -> tuple[str, str]:
    """Gives the verdict on a seed, and a line that describes the case and its run."""
    d, directory = draw(seed, options.unit), options.work / str(seed)
    title = " ".join(d.tags)
    if options.write_only:
        write(d, directory)
        return "written", title
    run = launch(options.binary, d, directory, options.seconds)
    wrong, remark = faults(d, run), describe(d, run)
    if run.code == 0 and run.history and d.creeping_duct:
        wrong += creeping_faults(options, d, directory, run)
    if run.code == 0 and options.twins and not wrong:
        found = twins(d, run.history, draw(seed, not options.unit))
        remark += f", twins: {' '.join(twin.name for twin in found) or 'none'}"
        for twin in found:
            # Half the step takes twice the time, and the steady mode may take more.
            other = launch(options.binary, twin.draft, directory / twin.name, 3 * options.seconds)
            lines = faults(twin.draft, other)
            if other.code == 0 and not lines:
                lines = differences(d, run.history, twin, other.history)
            elif (outcome := verdict(twin.draft, other, lines)) not in ("ok", "wrong"):
                lines.append(f"{outcome} {other.error[:200]}".strip())
            wrong += [f"{twin.name} twin: {line}" for line in lines]
    return verdict(d, run, wrong), f"{title} | " + "; ".join(
        [remark, *wrong, *filter(None, [run.error[:200]])]
    )


def creeping_faults(options: Options, d: Draft, directory: Path, run: Run) -> list[str]:
    """Creeping flow through a duct forgets its start at once, so it ends with the steady drop of pressure."""
    twin = replace(d, case=d.case | {"time": {"steady": True}})
    other = launch(options.binary, twin, directory / "creeping", 300)
    if other.code:
        return ["its steady twin fails"]
    got, steady = (h["inlet.pressure"][-1] - h["outlet.pressure"][-1] for h in (run.history, other.history))
    return (
        [f"drop of pressure is {got / steady:.3g} of the steady one"] if abs(got / steady - 1) > 0.1 else []
    )


def describe(d: Draft, run: Run) -> str:
    history = run.history
    remark = f"{run.seconds:.1f} s, {len(history.get('time', []))} steps"
    if history:
        remark += f", {max(history['fastest'][-1:] if d.steady else history['fastest']) / d.speed:.3g} U"
        if run.code and not d.steady:
            remark += f", at {history['time'][-1] / d.case['time']['end']:.1%} of the time"
    return remark


def verdict(d: Draft, run: Run, wrong: list[str]) -> str:
    if run.timed_out:
        return "timeout"
    if "panicked" in run.output or run.code not in (0, 1, 2):
        return "panic"
    if run.code == 2:
        return "refused"
    if run.code == 0:
        return "wrong" if wrong else "ok"
    if d.may_touch and ("contact" in run.error or "touch" in run.error) and not wrong:
        return "ok"
    return "stalled" if d.steady and len(run.history.get("time", [])) >= 5000 else "diverged"
