"""Turns a whole case about the origin: its shapes, its vectors and its formulas."""

import copy
import math
import re
from collections.abc import Sequence

from draft import Draft, Json

Vector = Sequence[float | str]


def can_turn(d: Draft) -> bool:
    """The degrees of freedom of structures lie along the axes, as do grids, flat boxes and boxes in 3D."""
    geometry = d.case["mesh"].get("geometry")
    if not d.turnable or not geometry or "parts" in geometry or "structures" in d.case:
        return False
    return d.dimension == 2 or not any("box" in shape for shape in shapes(geometry))


def turned(d: Draft, angle: float) -> Json:
    """The case of a draft, turned about z in 2D, and about a skew axis in 3D."""
    case, rotation = copy.deepcopy(d.case), Rotation(d.dimension, angle)
    for shape in shapes(case["mesh"]["geometry"]):
        rotation.shape(shape, is_domain=shape is case["mesh"]["geometry"]["domain"])
    holders = [case, case.get("initial", {}), case.get("free_surface", {}), *case["boundaries"].values()]
    for holder in holders:
        for key in holder.keys() & {"gravity", "body_force", "velocity", "value", "phi", "temperature"}:
            value = holder[key]
            holder[key] = rotation.vector(value) if isinstance(value, list) else rotation.scalar(value)
    probes = case.get("output", {}).get("probes", {})
    probes.update({name: rotation.vector(point) for name, point in probes.items()})
    return case


def turn_at_random(d: Draft) -> None:
    if can_turn(d) and d.chance(0.5, "turned"):
        d.case = turned(d, d.between(0, 6.28))


def shapes(geometry: Json) -> list[Json]:
    return [geometry["domain"], *geometry["holes"], *geometry.get("regions", [])]


class Rotation:
    def __init__(self, dimension: int, angle: float) -> None:
        x, y, z = axis = (0.0, 0.0, 1.0) if dimension == 2 else (2 / 7, 3 / 7, 6 / 7)
        cross = [[0, -z, y], [z, 0, -x], [-y, x, 0]]
        cos, sin, axes = math.cos(angle), math.sin(angle), range(dimension)
        # This is Rodrigues' formula.
        self.matrix = [
            [cos * (i == j) + sin * cross[i][j] + (1 - cos) * axis[i] * axis[j] for j in axes] for i in axes
        ]

    def scalar(self, value: float | str) -> float | str:
        """A field whose value at a turned point is that of `value` at the point before it was turned."""

        def unturned(name: re.Match[str]) -> str:
            column = [row["xyz".index(name[0])] for row in self.matrix]
            return f"({combination(column, list('xyz'[: len(column)]))})"

        return re.sub(r"\b[xyz]\b", unturned, value) if isinstance(value, str) else value

    def vector(self, vector: Vector) -> Vector:
        return [combination(row, [self.scalar(component) for component in vector]) for row in self.matrix]

    def shape(self, shape: Json, is_domain: bool) -> None:
        if "box" in shape:
            box = shape.pop("box")
            (left, bottom), (right, top) = box["min"], box["max"]
            shape["polygon"] = [[left, bottom], [right, bottom], [right, top], [left, top]]
            if is_domain:
                xmin, xmax, ymin, ymax = shape.get("sides", ["xmin", "xmax", "ymin", "ymax"])
                shape["sides"] = [ymin, xmax, ymax, xmin]
        if "polygon" in shape:
            shape["polygon"] = [self.vector(corner) for corner in shape["polygon"]]
        for form in shape.keys() & {"circle", "sphere", "cylinder"}:
            for key in shape[form].keys() - {"radius"}:
                shape[form][key] = self.vector(shape[form][key])


def combination(weights: Sequence[float], values: Vector) -> float | str:
    terms = list(zip(weights, values, strict=True))
    if any(isinstance(value, str) for value in values):
        return " + ".join(f"({weight!r})*({value})" for weight, value in terms)
    return sum(weight * float(value) for weight, value in terms)
