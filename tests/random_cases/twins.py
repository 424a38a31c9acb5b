"""Twins of a case: other ways to pose the same flow, whose results must agree without dimensions."""

import math
from dataclasses import dataclass, replace

from draft import Draft
from launch import History
from rotation import can_turn, turned

# Twins on one mesh with the same steps differ by rounding, which single precision and the residuals magnify.
SAME_EQUATIONS = 1e-3
# A flow that has settled does not depend on the steps that led there, but for the stabilisation's memory.
SETTLED = 0.005
# A comparison with a wider tolerance would say nothing that the bounds do not.
WIDEST = 0.25


@dataclass(frozen=True)
class Twin:
    name: str
    draft: Draft
    tolerance: float


@dataclass(frozen=True)
class Measure:
    """A result at the end of a run, and the size against which a difference in it counts."""

    value: float
    scale: float


def twins(d: Draft, history: History, in_other_units: Draft) -> list[Twin]:
    """The twins that are meaningful for a case that has run to its end."""
    regular = d.reynolds <= d.regular_below
    # A steady run that has converged is not chaotic, though another mesh may lead it to another state.
    if not regular and not (d.steady and d.regular_below):
        return []
    # Corners, limiters and free surfaces make the difference between two meshes first order in the cell size.
    other_mesh = d.size * (2 if "free_surface" in d.case else 1)
    # A mesh that adapts or moves is made anew during the run, at times and in ways that rounding can tip.
    remeshing = other_mesh if "adapt" in d.case["mesh"] or "structures" in d.case else 0.0
    # So can the side of a free surface that a node is on, which changes one cell of the many along it.
    tipping = d.size**2 if "free_surface" in d.case else 0.0
    found = [Twin("units", on_mesh_of(d, in_other_units), SAME_EQUATIONS + remeshing + tipping)]
    if regular and can_turn(d):
        found.append(Twin("rotated", replace(d, case=turned(d, 1.0)), other_mesh))
    if not d.steady:
        settled = has_settled(d, history)
        found.append(
            Twin(
                "shorter-step",
                with_shorter_step(d),
                remeshing + (SETTLED if settled else step_error(d, history)),
            )
        )
        if settled:
            found.append(Twin("steady", in_steady_mode(d), remeshing + SETTLED))
    return [twin for twin in found if twin.tolerance <= WIDEST]


def on_mesh_of(d: Draft, other: Draft) -> Draft:
    """Gives `other` the mesh of `d`, scaled, for a mesher breaks ties differently in other units."""
    mesh = d.case["mesh"] | {"scale": d.case["mesh"].get("scale", 1) * other.length / d.length}
    return replace(other, case=other.case | {"mesh": mesh})


def with_shorter_step(d: Draft) -> Draft:
    time = dict(d.case["time"])
    if not time.keys() & {"step", "cfl", "accuracy"}:
        time["cfl"] = 1
    # The error of a second-order step goes as its cube, so an eighth of the error halves it.
    for key, factor in {"step": 2, "max_step": 2, "cfl": 2, "accuracy": 8}.items():
        if key in time:
            time[key] /= factor
    return replace(d, case=d.case | {"time": time})


def in_steady_mode(d: Draft) -> Draft:
    # This tolerance is far within that of the comparison, and one that a yield-stress fluid reaches.
    return replace(d, case=d.case | {"time": {"steady": True, "tolerance": 1e-5}})


def step_error(d: Draft, history: History) -> float:
    """The most that halving the step may change a flow that is still changing.

    The start and the limiters are first order, which shifts the flow by up to a step. The flow changes over
    L/U, or within the run if that is shorter.
    """
    return SETTLED + max(history["dt"]) / min(d.period, history["time"][-1])


def has_settled(d: Draft, history: History) -> bool:
    """Whether the flow has stopped changing, or would have if the solver were right."""
    if not d.constant_forcing:
        return False
    end = history["time"][-1]
    # The slowest viscous mode of any family has decayed to a thousandth after three times L^2/nu.
    if end / d.period >= 3 * d.reynolds:
        return True
    late = [series[len(series) // 2 :] for series in signals(d, history).values()]
    scales = [measure.scale for measure in measures(d, history).values()]
    return all(max(s) - min(s) < SETTLED / 10 * scale for s, scale in zip(late, scales, strict=True))


def signals(d: Draft, history: History) -> History:
    """The histories that twins share. They have no dimensions, and do not depend on the axes."""
    found = {"the root of the kinetic energy": [math.sqrt(e / d.energy) for e in history["kinetic_energy"]]}
    if d.case["boundaries"].get("inlet", {}).get("type") == "velocity" and "gravity" not in d.case:
        ends = zip(history["inlet.pressure"], history["outlet.pressure"], strict=True)
        found["the drop of pressure"] = [(inlet - outlet) / d.pressure for inlet, outlet in ends]
    for answer in d.answers:
        found[answer.quantity] = [value / answer.scale for value in history[answer.quantity]]
    return found


def measures(d: Draft, history: History) -> dict[str, Measure]:
    found = {}
    for name, series in signals(d, history).items():
        if any(name == answer.quantity for answer in d.answers):
            scale = 1.0
        elif name == "the drop of pressure":
            # A sudden start has a spike of pressure, and a flow between slip walls may have no drop at all.
            scale = max(
                1.0, 1 / d.reynolds, *map(abs, series[-1:] if d.steady else series[len(series) // 2 :])
            )
        else:
            # Below a thousandth of U, a flow is at rest but for its errors.
            scale = max(1e-3, *(series[-1:] if d.steady else series))
        found[name] = Measure(series[-1], scale)
    return found


def differences(d: Draft, history: History, twin: Twin, twin_history: History) -> list[str]:
    theirs = measures(twin.draft, twin_history)
    found = []
    for name, measure in measures(d, history).items():
        difference = (theirs[name].value - measure.value) / measure.scale
        if not abs(difference) <= twin.tolerance:
            found.append(f"{name} differs by {difference:.3g}, beyond {twin.tolerance:.2g}")
    return found
