"""A family with a known answer for each of non-Newtonian viscosity, species and the Windkessel."""

import math

from draft import Draft, Json, Signal
from exact import developed_speeds, duct_area, solution
from rotation import turn_at_random

from families.shapes import duct, square_duct


def viscosity_law(d: Draft, wall_rate: float) -> tuple[Json, Signal]:
    """A random law, and its stress in mu U/L as a function of the shear rate in U/L."""
    model = d.rng.choice(["power-law", "herschel-bulkley", "carreau", "cross"])
    viscosity, index = d.case["fluid"]["viscosity"], d.between(0.4, 1.5 if model == "power-law" else 0.9)
    d.tags.append(f"{model}(n={index})")
    law: Json = {"model": model, "index": index}
    if model in ("power-law", "herschel-bulkley"):
        plug = d.between(0.1, 0.5) if model == "herschel-bulkley" else 0.0
        consistency = (1 - plug) * wall_rate ** (1 - index)
        law["consistency"] = consistency * viscosity * d.period ** (index - 1)
        if plug:
            law["yield_stress"] = plug * wall_rate * viscosity / d.period
        return law, lambda rate: plug * wall_rate + consistency * math.pow(rate, index)
    time = d.decades(-1, 0.5)
    law.update(zero=5 * viscosity, infinite=viscosity / 2, time=time * d.period)
    if model == "carreau":
        return law, lambda rate: rate * (0.5 + 4.5 * math.pow(1 + (time * rate) ** 2, (index - 1) / 2))
    return law, lambda rate: rate * (0.5 + 4.5 / (1 + math.pow(time * rate, index)))


def rheology(d: Draft) -> None:
    """The developed flow of a non-Newtonian fluid in a duct, under a given drop of pressure."""
    d.fluid(-3, 1)
    duct(d, 1, 0.06)
    wall_rate = 8.0
    d.case["fluid"]["viscosity"], stress = viscosity_law(d, wall_rate)
    drop = 2 * (d.dimension - 1) * stress(wall_rate) * d.pressure / d.reynolds
    d.case["boundaries"] = {
        "inlet": {"type": "pressure", "value": drop},
        "outlet": {"type": "pressure"},
        "walls": {"type": "wall"},
    }
    mean, highest = developed_speeds(d.dimension, stress, wall_rate)
    # Where the stress goes as the shear rate to the power n, its error is 1/n times as large in the flow.
    local_index = math.log(stress(1.01 * wall_rate) / stress(wall_rate)) / math.log(1.01)
    tolerance = d.profile_error / min(local_index, 1)
    d.ends_at("outlet.flow", mean * duct_area(d.dimension) * d.flow, tolerance)
    # The steps are longer than the viscous time, and BDF2 then overshoots a sudden start by up to 3 %.
    d.fastest = highest * (1.03 + tolerance)
    d.settle(4 * d.reynolds)
    if d.steady and "yield_stress" in d.case["fluid"]["viscosity"]:
        # The manual asks for this where a plug covers an outlet.
        d.case["time"]["tolerance"] = 1e-5
    turn_at_random(d)


def species(d: Draft) -> None:
    """A reactant decays into a product as a uniform stream carries both."""
    d.fluid(0, 5)
    square_duct(d, 2, 0.06)
    peclet, damkohler = d.decades(1, 6), d.decades(-1, 0.2)
    d.tags.append(f"Pe={peclet:g} Da={damkohler:g}")
    feed, diffusivity = d.decades(-6, 3), d.speed * d.length / peclet
    reaction = f"{damkohler / d.period!r}*reactant"
    d.case["species"] = {
        "reactant": {"diffusivity": diffusivity, "source": f"-{reaction}"},
        "product": {"diffusivity": diffusivity, "source": reaction, "initial": feed},
    }
    inlet = {"type": "velocity", "value": d.along(d.speed), "species": {"reactant": feed, "product": 0}}
    d.case["boundaries"] = {"inlet": inlet, "outlet": {"type": "pressure"}, "walls": {"type": "slip"}}
    d.case["initial"] = {"velocity": d.along(d.speed)}
    d.output("probes", "middle", d.place(1, 0, 0)[: d.dimension])
    d.output("reductions", "overshoot", {"of": f"max(0, -reactant, reactant - {feed!r})", "op": "max"})
    d.output("reductions", "unaccounted", {"of": f"abs(reactant + product - {feed!r})", "op": "max"})
    # These two are held as tightly as the bounds of a temperature.
    d.follows("overshoot", lambda _: 0, feed, 0.02)
    d.follows("unaccounted", lambda _: 0, feed, 0.02)
    decay = 2 * damkohler / (1 + math.sqrt(1 + 4 * damkohler / peclet))
    # A limiter is first order at the inlet, where the profile peaks, and may shift it by half a cell.
    d.ends_at("middle.reactant", feed * math.exp(-decay), 0.01 + decay * d.size / 2)
    d.fastest, d.regular_below = 1.01, math.inf
    d.settle(5)
    turn_at_random(d)


def windkessel(d: Draft) -> None:
    """A pulse that reverses, pumped into a Windkessel, whose pressure then follows from its own equation."""
    d.fluid(0, 3)
    duct(d, 1.5, 0.08, d.between(0.2, 0.6) if d.chance(0.4, "slanted") else 0.0)
    cycle, mean = d.between(2, 5), d.between(0, 0.4)
    omega, relaxation = 2 * math.pi / cycle, cycle * d.decades(-1, 0.5)
    distal, share = d.decades(1, 4), d.between(0.02, 0.2)
    flow = d.flow * duct_area(d.dimension)
    resistance = distal * d.pressure / flow
    pulse = f"{mean}*(1 - cos({omega!r}*TIME)) + 0.6*sin({omega!r}*TIME)"
    d.case["boundaries"] = {
        "inlet": {"type": "velocity", "flow": d.formula(pulse, flow)},
        "outlet": {
            "type": "windkessel",
            "proximal": share * resistance,
            "distal": resistance,
            "compliance": relaxation * d.period / resistance,
        },
        "walls": {"type": "wall"},
    }

    def inflow(t: float) -> float:
        return mean * (1 - math.cos(omega * t)) + 0.6 * math.sin(omega * t)

    stored = solution(lambda t, state: [(inflow(t) - state[0]) / relaxation], [0], 1.5 * cycle)

    def pressure(t: float) -> float:
        return share * inflow(t) + stored(t)

    peak = max(pressure(cycle * k / 20) for k in range(31))
    # The mean pressure has no error in space, and 80 steps a cycle leave (omega dt)^2, under 1 %, in time.
    d.follows("outlet.pressure", lambda t: pressure(t) / peak, peak * distal * d.pressure, 0.02)
    # The bound is that of any flow that enters through an outlet.
    d.fastest = 4
    d.march(1.5 * cycle, 120)
    turn_at_random(d)
