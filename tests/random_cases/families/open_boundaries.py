"""Flow that enters, leaves and turns round at `pressure` and `opening` boundaries."""

import math

from draft import Draft, Json
from exact import duct_area, duct_modes, integral, solution, womersley_speed
from rotation import turn_at_random

from families.shapes import duct, funnel, square_duct


def reversal(d: Draft) -> None:
    """A pump that sucks or pulsates, so that fluid enters through a `pressure` outlet, often slanted."""
    d.fluid(0, 3.6)
    duct(d, 2, 0.08, d.between(0.2, 0.8) if d.chance(0.7, "slanted") else 0.0)
    if d.chance(0.6, "pulsating"):
        mean, cycle = d.between(-0.3, 0.4), d.between(2, 4)
        pulse = f"{mean}*min(TIME, 1) + {1 - abs(mean)}*sin(2*pi*TIME/{cycle})"
    else:
        pulse = "-min(TIME, 1)"
    inlet = {"type": "velocity", "flow": d.formula(pulse, d.flow * duct_area(d.dimension))}
    d.case["boundaries"] = {"inlet": inlet, "outlet": {"type": "pressure"}, "walls": {"type": "wall"}}
    # A developed profile peaks at up to twice the mean, and a jet contracts to no less than half its area.
    d.fastest = 4
    d.time_or_accuracy(False, 6)
    if "accuracy" not in d.tags and "step" not in d.tags:
        # At the turn of the flow a Courant number would allow a step over the whole pulse.
        d.case["time"]["max_step"] = d.period / 4
    turn_at_random(d)


def womersley(d: Draft) -> None:
    """A straight duct between two `pressure` boundaries, one of which swings."""
    d.fluid(-2, 2.3)
    number, viscosity = d.between(1, 4), 1 / d.reynolds
    d.tags.append(f"Wo={number}")
    omega = 4 * number**2 * viscosity
    # This acceleration gives a mean speed of about U.
    acceleration = math.hypot(omega, viscosity * duct_modes(d.dimension)[0][1])
    duct(d, 1.5, 0.06)
    inlet = {"type": "pressure", "value": d.formula(f"sin({omega!r}*TIME)", 1.5 * acceleration * d.pressure)}
    d.case["boundaries"] = {"inlet": inlet, "outlet": {"type": "pressure"}, "walls": {"type": "wall"}}
    d.follows(
        "outlet.flow",
        lambda t: acceleration * womersley_speed(d.dimension, viscosity, omega, t),
        d.flow * duct_area(d.dimension),
        d.profile_error,
    )
    # A parabola peaks at up to 2 U, as does a core without friction that starts from rest.
    d.fastest = 2.2
    d.march(1.25 * 2 * math.pi / omega, 100)
    turn_at_random(d)


def room(d: Draft) -> None:
    """A jet into a room whose door is so wide that air comes in through part of it."""
    d.fluid(2, 5.5)
    width, sill, lintel = d.between(1.2, 1.8), d.between(0.1, 0.7), d.between(0.5, 0.85)
    d.mesh(d.box([0, 0, 0], [width, 1, 0.8]), [], 0.055, adapt=0)
    d.case["mesh"]["geometry"]["parts"] = [
        {"name": "vent", **d.box([0, sill, 0.25], [0, sill + 0.2, 0.55])},
        {"name": "door", **d.box([width, 0, 0.15], [width, lintel, 0.65])},
    ]
    d.case["boundaries"] = {
        "vent": {"type": "velocity", "value": d.along(d.speed)},
        "door": {"type": "opening" if d.chance(0.4, "opening") else "pressure"},
        "default": {"type": "wall"},
    }
    d.turbulence(False)
    # Only the jet brings energy. Its first vortex adds its own swirl, of up to U, and so may the door's edge.
    d.fastest = 3
    d.time_or_accuracy(False, 12)


def nozzle(d: Draft) -> None:
    """A head of rho U^2 / 2 between two openings drives a flow without friction up to Bernoulli's speed U."""
    d.fluid(3.5, 6)
    if d.dimension == 2:
        throat, source = d.between(0.45, 0.8), "top"
        width = funnel(d, throat, 1.75, 0.05)
        inertia = integral(lambda y: throat / width(y), 1.75)
        # The flow is faster than the mean along a convex wall, and the answer takes it for uniform.
        d.fastest, tolerance = 1.3, 0.03
    else:
        throat, source, inertia = 1, "inlet", 1.5
        square_duct(d, inertia, 0.09)
        d.fastest, tolerance = 1.02, 0.02
    ambient = 1e3 * d.pressure if d.chance(0.3, "atmosphere") else 0
    d.case["boundaries"] = {
        source: {"type": "opening", "value": ambient + d.pressure / 2},
        "outlet": {"type": "opening", "value": ambient},
        "walls": {"type": "slip"},
    }
    if d.chance(0.5, "gravity"):
        # The surroundings are hydrostatic too, so gravity changes nothing.
        gravity = d.decades(-1, 2) * d.speed**2 / d.length
        d.case["gravity"] = [gravity * x for x in d.direction()]
    d.follows("outlet.flow", lambda t: math.tanh(t / (2 * inertia)), throat * d.flow, tolerance)
    d.regular_below = math.inf
    d.march(6 * inertia, 150)
    turn_at_random(d)


def draining(d: Draft) -> None:
    """A tank that empties through an opening in its floor. U is Torricelli's speed for the first level."""
    d.dimension = 2
    d.fluid(3.5, 6)
    throat, level = d.between(0.4, 0.6), d.between(1.9, 2.1)
    gravity = 1 / (2 * level)
    width = funnel(d, throat, 2.3, 0.05)
    d.case["gravity"] = d.up(-gravity * d.speed**2 / d.length)
    d.case["free_surface"] = {"phi": d.formula(f"{level} - Y")}
    # The outlet is level with the origin, so the surroundings have the pressure of the void there.
    d.case["boundaries"] = {"outlet": {"type": "opening"}, "default": {"type": "slip"}}
    funnel_inertia = integral(lambda y: 1 / width(y) - 1, level)

    def bernoulli(_: float, state: list[float]) -> list[float]:
        flow, height = state
        return [(gravity * height - flow**2 / 2 * (1 / throat**2 - 1)) / (height + funnel_inertia), -flow]

    # The run ends while the surface is still in the straight part of the tank.
    flow = solution(bernoulli, [0, level], 2.5)
    d.follows("outlet.flow", lambda t: flow(t) / throat, throat * d.flow, 0.02)
    d.fastest, d.regular_below = 1, math.inf
    d.march(2.5, 80)
    turn_at_random(d)


def outfall(d: Draft) -> None:
    """A uniform stream that leaves through an opening, under a gravity that must not disturb it."""
    d.fluid(0, 6)
    square_duct(d, 2, 0.08)
    gravity = d.decades(0, 4) * d.speed**2 / d.length
    d.case["gravity"] = [gravity * x for x in d.direction()]
    inlet: Json = {"type": "velocity", "value": d.along(d.speed)}
    walls = {"type": "symmetry" if d.chance(0.5, "symmetry") else "slip"}
    d.case["boundaries"] = {"inlet": inlet, "outlet": {"type": "opening"}, "walls": walls}
    d.case["initial"] = {"velocity": d.along(d.speed)}
    d.output("reductions", "slowest", {"of": "speed", "op": "min"})
    # The elements hold a uniform velocity and a linear pressure exactly, so only residuals remain.
    d.follows("slowest", lambda _: 1, d.speed, 1e-3)
    d.fastest, d.regular_below, d.constant_forcing = 1.001, math.inf, True
    d.time_or_accuracy(d.chance(0.3), 3)
    turn_at_random(d)
