"""What is physically wrong in the results of one run. Each judge gives a line for each fault."""

import math
from itertools import accumulate

from draft import Draft
from launch import History, Run

# The range of each of the solver's own audits. A scheme may lose kinetic energy, but must not gain it.
BALANCES = {"balance.energy": (-math.inf, 0.1), "balance.mass": (-0.05, 0.05), "balance.heat": (-0.05, 0.05)}


def faults(d: Draft, run: Run) -> list[str]:
    if not run.history:
        return ["there is no history"] if run.code == 0 else []
    return (
        broken_bounds(d, run.history)
        + missed_answers(d, run)
        + energy_gains(d, run.history)
        + imbalances(d, run)
    )


def broken_bounds(d: Draft, history: History) -> list[str]:
    """The bounds that a history breaks. Of a steady run only the last row counts."""
    rows = slice(-1, None) if d.steady else slice(None)
    found = [
        f"{name} is not finite"
        for name in ("fastest", "kinetic_energy")
        if not all(map(math.isfinite, history[name]))
    ]
    fastest = max(history["fastest"][rows]) / d.speed
    if fastest > d.fastest:
        found.append(f"speed {fastest:.3g} U, above {d.fastest:g} U")
    if d.temperatures:
        low, high = d.temperatures
        excess = max(max(history["hottest"][rows]) - high, low - min(history["coldest"][rows])) / (high - low)
        if excess > 0.02:
            found.append(f"temperature out of bounds by {excess:.3g} of its range")
    flows = [values[-1] for name, values in history.items() if name.endswith(".flow")]
    if len(flows) > 1 and "free_surface" not in d.case and "structures" not in d.case:
        if abs(sum(flows)) > 0.01 * max(map(abs, flows)):
            found.append(f"flows differ by {sum(flows) / max(map(abs, flows)):.3g}")
    if d.keeps_volume:
        volume = history["liquid.volume"]
        if max(volume) > 1.01 * min(volume):
            found.append(f"volume changes by {max(volume) / min(volume) - 1:.3g}")
    if d.inflow and len(history["time"]) > 1:
        gain = history["liquid.volume"][-1] - history["liquid.volume"][0]
        share = gain / (d.inflow * (history["time"][-1] - history["time"][0]))
        if abs(share - 1) > 0.03:
            found.append(f"liquid gained is {share:.3g} of the inflow")
    return found


def missed_answers(d: Draft, run: Run) -> list[str]:
    found = []
    for answer in d.answers:
        rows = list(zip(run.history["time"], run.history[answer.quantity], strict=True))
        if answer.at_end or d.steady:
            rows = rows[-1:] if run.code == 0 else []
        errors = [(value - answer.exact(time)) / answer.scale for time, value in rows]
        missed = [error for error in errors if not abs(error) <= answer.tolerance]
        if missed:
            found.append(
                f"{answer.quantity} is off by {max(missed, key=abs):.3g}, beyond {answer.tolerance:.2g}"
            )
    return found


def energy_gains(d: Draft, history: History) -> list[str]:
    """A flow that nothing drives must never have more kinetic energy than it had before."""
    if d.initial_energy is None:
        return []
    energy = [value / d.initial_energy for value in history["kinetic_energy"]]
    # The energy of the initial field on the mesh differs from the exact one by the error of the quadrature.
    if energy[0] > 1 + 2 * d.size**2:
        return [f"kinetic energy starts at {energy[0]:.3g} of the initial one"]
    # BDF2 overshoots rest by up to 3 % of the speed when viscosity stops a flow within a step or two.
    pairs = zip(energy, accumulate(energy, min), strict=True)
    gain = max((value - lowest for value, lowest in pairs if value > 0.03**2), default=0)
    # The allowance is for linear solves that end at a finite residual.
    return [f"kinetic energy grows by {gain:.3g} of the initial one"] if gain > 1e-4 else []


def imbalances(d: Draft, run: Run) -> list[str]:
    quantities = run.summary.get("quantities", {})
    found = []
    for name, (low, high) in BALANCES.items():
        # A free surface does not conserve energy, so there the fault would be to say nothing of it.
        is_reported = "free_surface" in d.case and any(
            name in line for line in run.summary.get("warnings", [])
        )
        if name in quantities and not is_reported:
            # JSON holds a value that is not finite as null.
            value = quantities[name]["final"]
            if value is None or not low <= value <= high:
                found.append(f"{name} is {'not finite' if value is None else format(value, '.3g')}")
    return found
