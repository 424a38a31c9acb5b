"""Flows that nothing drives: they rest, or they come to rest."""

import math

from draft import Draft, Json
from exact import levelling_rate
from rotation import turn_at_random


def layering(d: Draft) -> None:
    """A stable layering, which must rest. U is the buoyant speed of its range of temperature over L."""
    d.fluid(1, 5)
    origin = [0, 0, 0][: d.dimension]
    domain = d.ball(origin, 0.5) if d.chance(0.4, "round") else d.box([-0.5] * 3, [0.5] * 3)
    holes = [{"name": "body", **d.body(origin, 0.2)}] if d.chance(0.3, "body") else []
    d.mesh({"name": "walls", **domain}, holes, 0.05, [hole["name"] for hole in holes], adapt=0)
    walls: Json = {"type": "wall"}
    d.case["boundaries"] = {"default": walls}
    d.heat(walls, {}, 1)
    assert d.temperatures
    low, high = d.temperatures
    fluid, up = d.case["fluid"], d.direction()
    d.case["gravity"] = [d.case["gravity"][1] * x for x in up]
    height = " + ".join(f"({x!r})*{axis}" for x, axis in zip(up, "XYZ", strict=False))
    linear = d.chance(0.5, "linear")
    if linear:
        profile = f"0.5 + ({height})/2"
        d.fastest = 1e-8
    else:
        d.tags.append("thermocline")
        thickness = d.between(0.2, 0.3)
        diffusivity = fluid["conductivity"] / (d.density * fluid["heat_capacity"] * d.speed * d.length)
        profile = f"0.5 + erf(({height})/sqrt({thickness}^2 + {4 * diffusivity!r}*TIME))/2"
        # Linear elements miss the profile by h^2 T''/8, and that buoyancy b swings at a speed of b/N.
        # The error of the mesh adds to itself over half a swing, which doubles it.
        curvature, slope = 0.484 / thickness**2, 0.564 / thickness
        d.fastest = 2 * d.size**2 * curvature / 8 / math.sqrt(slope)
    # The walls follow the exact solution of conduction, for an insulated wall that leans would drive a flow.
    walls["temperature"] = d.case["initial"]["temperature"] = f"{low} + {d.formula(profile, high - low)}"
    # Whatever moves is error, which twins do not share.
    d.regular_below = 0
    if linear and d.chance(0.3):
        d.time(True, 0)
    else:
        d.march(20, 60)


def slump(d: Draft) -> None:
    """A wave or a heap of a very viscous liquid levels out. U is g L^2 over nu."""
    d.fluid(-3, 0)
    gravity = 1 / d.reynolds
    d.mesh(d.box([0, 0, 0], [1, 1, 0.3]), [], 0.04, adapt=0)
    d.case["gravity"] = d.up(-gravity * d.speed**2 / d.length)
    d.case["boundaries"] = {"ymin": {"type": "wall"}, "default": {"type": "slip"}}
    surface = d.case["free_surface"] = {}
    if d.chance(0.4, "two-fluids"):
        surface["second_fluid"] = {
            "density": d.density * 0.0012,
            "viscosity": d.case["fluid"]["viscosity"] * 1e-3,
        }
    # The shortest gravity wave may limit the step, so the run lasts for a few hundred of its time scales.
    periods = min(10, 200 * math.sqrt(d.size / gravity))
    if d.chance(0.3, "heap"):
        height = d.between(0.4, 0.7)
        surface["phi"] = d.formula(f"min({d.between(0.3, 0.5)} - X, {height} - Y)")
        # A film as thick as the heap is high would run down a wall at this speed.
        d.fastest = height**2 / 2
    else:
        depth, amplitude = d.between(0.4, 0.6), 0.06
        surface["phi"] = d.formula(f"{depth} + {amplitude}*cos(pi*X) - Y")
        rate, offset = levelling_rate(math.pi, depth), 2 * amplitude / (math.pi**2 * depth)
        travel = offset * (1 - math.exp(-rate * periods))
        # The theory is linear, which costs (k a)^2, and a surface that cuts the cells is first order in h.
        tolerance = (math.pi * amplitude) ** 2 + d.size / depth
        d.follows(
            "liquid.x", lambda t: (0.5 - offset * math.exp(-rate * t)) / travel, travel * d.length, tolerance
        )
        # The crest sinks at `rate * amplitude`, and both fluids flow sideways at under twice that.
        d.fastest, d.turnable = 3 * rate * amplitude, False
    d.keeps_volume = True
    d.march(periods, 50)
    turn_at_random(d)


def coasting(d: Draft) -> None:
    """Eddies in a closed, periodic or open box, at any Courant number."""
    d.fluid(0, 6)
    d.mesh(d.box([0, 0, 0], [1, 1, 0.5]), [], 0.045, adapt=0)
    kind = d.rng.choice(["wall", "slip", "periodic", "pressure", "opening"])
    d.tags.append(kind)
    if kind == "periodic":
        boundaries = {f"{axis}min": {"type": kind, "with": f"{axis}max"} for axis in "xyz"[: d.dimension]}
    else:
        boundaries = {"xmax": {"type": kind}, "default": {"type": "slip" if kind == "slip" else "wall"}}
        if kind == "opening":
            boundaries["xmin"] = {"type": kind}
    d.case["boundaries"] = boundaries
    # Each mode is free of divergence and periodic, and has a mean square speed of an eighth.
    modes = d.rng.sample([(2, 2), (2, 4), (4, 2)], 2)
    u = " + ".join(f"{n / math.hypot(m, n)!r}*sin({m}*pi*X)*cos({n}*pi*Y)" for m, n in modes)
    v = " + ".join(f"{m / math.hypot(m, n)!r}*cos({m}*pi*X)*sin({n}*pi*Y)" for m, n in modes)
    amplitude = d.speed * math.sqrt(0.5)
    d.case["initial"] = {"velocity": [d.formula(u, amplitude), d.formula(v, -amplitude), 0][: d.dimension]}
    d.initial_energy = d.energy / 8 * (1 if d.dimension == 2 else 0.5)
    courant = d.decades(-1, 2)
    d.tags.append(f"courant={courant:g}")
    step = courant * d.size * d.period
    d.case["time"] = {"end": 80 * step, "step": step}
    # The modes start at under 1.3 U, and eddies that merge may double that.
    d.fastest = 2.6
    # Eddies of a quarter of the box are smaller than the L that the tolerances of twins assume.
    d.regular_below = 0
    turn_at_random(d)
