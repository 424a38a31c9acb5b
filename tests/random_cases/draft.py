"""A case being drawn: its scales, the pieces that families build it from, and what its results must be."""

import math
import random
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

Json = dict[str, Any]
Signal = Callable[[float], float]


@dataclass(frozen=True)
class Answer:
    """The known value of a quantity as a function of time, in the units of the case."""

    quantity: str
    exact: Signal
    scale: float
    tolerance: float  # as a fraction of `scale`
    at_end: bool = False  # if it holds only once the flow has settled


@dataclass
class Draft:
    """A case being drawn, with its scales and the bounds that its results must keep."""

    rng: random.Random
    length: float
    speed: float
    density: float
    dimension: int
    family: str = ""
    case: Json = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)
    reynolds: float = 1.0
    fastest: float = 4.0  # in units of `speed`
    temperatures: tuple[float, float] | None = None
    keeps_volume: bool = False
    inflow: float | None = None  # of liquid, as a volume rate
    may_touch: bool = False
    answers: list[Answer] = field(default_factory=list)
    initial_energy: float | None = None  # of a flow that nothing drives
    creeping_duct: bool = False
    files: dict[str, str] = field(default_factory=dict)  # what the case reads, by name
    size: float = 0.0  # of a cell, in units of `length`
    # The rest say which twins are meaningful.
    regular_below: float = 100.0  # the Reynolds number up to which small differences stay small
    constant_forcing: bool = False
    turnable: bool = True

    @property
    def period(self) -> float:
        return self.length / self.speed

    @property
    def pressure(self) -> float:
        return self.density * self.speed**2

    @property
    def flow(self) -> float:
        return self.speed * self.length ** (self.dimension - 1)

    @property
    def energy(self) -> float:
        return self.pressure * self.length**self.dimension

    @property
    def steady(self) -> bool:
        return "steady" in self.case["time"]

    @property
    def profile_error(self) -> float:
        """The relative error allowed in the flow rate or the drop of pressure of a developed flow.

        Linear elements miss (h/L)^2 of a parabola across a channel. In a pipe they miss about three times
        that, and the facets of its wall take 4/3 (h/L)^2 more. One per cent is left for the time step.
        """
        return 0.01 + (2 if self.dimension == 2 else 6) * self.size**2

    def chance(self, probability: float, tag: str = "") -> bool:
        hit = self.rng.random() < probability
        if hit and tag:
            self.tags.append(tag)
        return hit

    def decades(self, low: float, high: float) -> float:
        return float(f"{10 ** self.rng.uniform(low, high):.3g}")

    def between(self, low: float, high: float) -> float:
        return round(self.rng.uniform(low, high), 3)

    def place(self, *point: float) -> list[float]:
        return [float(f"{x * self.length:.12g}") for x in point]

    def up(self, value: float) -> list[float]:
        return [0, value, 0][: self.dimension]

    def along(self, value: float | str) -> list[float | str]:
        return [value, 0, 0][: self.dimension]

    def fluid(self, low: float, high: float) -> None:
        self.reynolds = self.decades(low, high)
        viscosity = self.density * self.speed * self.length / self.reynolds
        self.case["fluid"] = {"density": self.density, "viscosity": viscosity}

    def ball(self, center: Sequence[float], radius: float) -> Json:
        form = "circle" if self.dimension == 2 else "sphere"
        return {form: {"center": self.place(*center[: self.dimension]), "radius": radius * self.length}}

    def box(self, low: Sequence[float], high: Sequence[float]) -> Json:
        return {
            "box": {"min": self.place(*low[: self.dimension]), "max": self.place(*high[: self.dimension])}
        }

    def body(self, center: Sequence[float], radius: float) -> Json:
        """A random shape within a ball."""
        form = self.rng.choice(["ball", "box", "polygon"][: 5 - self.dimension])
        if form == "ball":
            return self.ball(center, radius)
        if form == "box":
            half = [radius * self.between(0.3, 0.6) for _ in center]
            return self.box(
                [c - h for c, h in zip(center, half, strict=True)],
                [c + h for c, h in zip(center, half, strict=True)],
            )
        count, start = self.rng.randint(3, 7), self.between(0, 6.28)
        polar = [(radius * self.between(0.6, 1), start + 2 * math.pi * k / count) for k in range(count)]
        return {
            "polygon": [
                self.place(center[0] + r * math.cos(a), center[1] + r * math.sin(a)) for r, a in polar
            ]
        }

    def mesh(
        self, domain: Json, holes: list[Json], size: float, walls: Sequence[str] = (), adapt: float = 0.15
    ) -> None:
        coarsening = 1 if self.dimension == 2 else 2.2
        self.size = size * coarsening
        size *= self.length * coarsening
        mesh: Json = {"geometry": {"domain": domain, "holes": holes}, "size": size}
        if walls and self.chance(0.3, "layers"):
            layer = self.rng.choice(
                [{"count": 2}, {"count": 3}, {"first": size / 20, "count": 6, "growth": 1.4}]
            )
            mesh["layers"] = {wall: layer for wall in walls}
        if self.dimension == 2 and self.chance(adapt, "adapt"):
            mesh["adapt"] = {"min_size": size / 2.5}
        self.case["mesh"] = mesh

    def turbulence(self, steady: bool, above: float = 4e3) -> bool:
        if self.reynolds < above:
            return False
        models = ["k-epsilon", "k-omega-sst"] + (
            ["wale", "smagorinsky"] if self.dimension == 3 and not steady else []
        )
        self.case["turbulence"] = {"model": self.rng.choice(models)}
        self.tags.append(self.case["turbulence"]["model"])
        return True

    def heat(self, hot: Json, cold: Json, richardson: float = 0.0) -> None:
        low, span = self.rng.choice([0, 20, 293.15]), self.rng.choice([1, 10, 80])
        prandtl, capacity = self.rng.choice([0.02, 0.71, 7, 100]), self.rng.choice([1, 1005, 4180])
        second = self.case.get("free_surface", {}).get("second_fluid")
        for fluid in [self.case["fluid"]] + ([second] if second else []):
            fluid.update(heat_capacity=capacity, conductivity=fluid["viscosity"] * capacity / prandtl)
        hot["temperature"], cold["temperature"] = low + span, low
        self.case["heat"] = {}
        self.case.setdefault("initial", {})["temperature"] = low
        self.temperatures = (low, low + span)
        self.tags.append(f"heat(Pr={prandtl})")
        if richardson:
            self.case["fluid"].update(expansion=0.05 / span, reference_temperature=low)
            self.case["gravity"] = self.up(-richardson * self.speed**2 / self.length / 0.05)
            self.tags.append("buoyancy")

    def time(self, steady: bool, periods: float) -> None:
        if steady:
            self.case["time"] = {"steady": True}
            self.tags.append("steady")
            return
        self.case["time"] = {"end": periods * self.period}
        if self.chance(0.3):
            self.case["time"]["cfl"] = self.rng.choice([2, 5, 10, 20])
            self.tags.append(f"cfl={self.case['time']['cfl']}")
        elif self.chance(0.15, "step"):
            self.case["time"]["step"] = periods * self.period / self.rng.choice([40, 100])

    def time_or_accuracy(self, steady: bool, periods: float) -> None:
        """As `time`, but now and then `time.accuracy` sets the steps."""
        if steady or not self.accuracy(periods):
            self.time(steady, periods)

    def march(self, periods: float, steps: int) -> None:
        """Sets steps that resolve a known history, which a Courant number does not do near rest."""
        if not self.accuracy(periods):
            self.case["time"] = {"end": periods * self.period, "step": periods * self.period / steps}

    def settle(self, periods: float) -> None:
        """Asks for the state that constant forcing leads to, by the steady mode or by marching."""
        self.constant_forcing = True
        if self.chance(0.5):
            self.time(True, periods)
        else:
            self.march(periods, 60)

    def accuracy(self, periods: float) -> bool:
        if not self.chance(0.2, "accuracy"):
            return False
        # The errors of some tens of steps add up, and must stay within the per cent that the answers allow.
        self.case["time"] = {"end": periods * self.period, "accuracy": self.rng.choice([1e-4, 3e-4])}
        return True

    def formula(self, text: str, scale: float = 1.0) -> str:
        """Gives units to a formula of X, Y, Z and TIME, which have none."""
        text = re.sub(r"\b[XYZ]\b", lambda axis: f"({axis[0].lower()}/{self.length!r})", text)
        return f"{scale!r}*({text.replace('TIME', f'(t/{self.period!r})')})"

    def direction(self) -> list[float]:
        vector = [self.rng.gauss(0, 1) for _ in range(self.dimension)]
        return [x / math.hypot(*vector) for x in vector]

    def output(self, kind: str, name: str, entry: Json | list[float]) -> None:
        self.case.setdefault("output", {}).setdefault(kind, {})[name] = entry

    def ends_at(self, quantity: str, value: float, tolerance: float) -> None:
        self.answers.append(Answer(quantity, lambda _: value, abs(value), tolerance, at_end=True))

    def follows(self, quantity: str, exact: Signal, unit: float, tolerance: float) -> None:
        """Holds a quantity to `exact` in every step, where `exact` and the tolerance are in `unit`."""
        self.answers.append(Answer(quantity, lambda t: unit * exact(t / self.period), unit, tolerance))
