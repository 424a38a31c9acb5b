"""Domains that several families share."""

import math

from draft import Draft, Json, Signal


def duct(d: Draft, reach: float, size: float, slant: float = 0.0) -> None:
    """Meshes a channel or a pipe along x. The plane of its outlet leans by the slope `slant`."""
    holes: list[Json] = []
    if d.dimension == 2:
        corners = [(0, -0.5), (reach - slant / 2, -0.5), (reach + slant / 2, 0.5), (0, 0.5)]
        domain = {"polygon": [d.place(*p) for p in corners], "sides": ["walls", "outlet", "walls", "inlet"]}
    else:
        ends = {"from": d.place(0, 0, 0), "to": d.place(reach + abs(slant), 0, 0), "radius": d.length / 2}
        domain = {"cylinder": ends, "sides": ["walls", "inlet", "outlet"]}
        if slant:
            # The flat end of a wider cylinder cuts the pipe.
            cut = {
                "from": d.place(reach, 0, 0),
                "to": d.place(reach + 2, -2 * slant, 0),
                "radius": 1.5 * d.length,
            }
            holes = [{"cylinder": cut, "sides": ["outlet"] * 3}]
    d.mesh(domain, holes, size, ["walls"], adapt=0)


def square_duct(d: Draft, reach: float, size: float) -> None:
    """Meshes a duct along x with flat walls, past which a uniform flow slips exactly."""
    sides = ["inlet", "outlet"] + ["walls"] * (2 * d.dimension - 2)
    d.mesh({**d.box([0, -0.5, -0.5], [reach, 0.5, 0.5]), "sides": sides}, [], size, ["walls"], adapt=0)


def funnel(d: Draft, throat: float, height: float, size: float) -> Signal:
    """Meshes a 2D funnel with its `outlet` at y = 0 and its `top` at `height`. Gives its width at each y."""

    def width(y: float) -> float:
        return throat + (1 - throat) * math.sin(math.pi / 2 * min(max(y - 0.25, 0), 1)) ** 2

    levels = [0, *(0.25 + k / 12 for k in range(13)), height]
    corners = [(width(y) / 2, y) for y in levels] + [(-width(y) / 2, y) for y in reversed(levels)]
    walls = ["walls"] * (len(levels) - 1)
    d.mesh(
        {"polygon": [d.place(*p) for p in corners], "sides": [*walls, "top", *walls, "outlet"]},
        [],
        size,
        adapt=0,
    )
    return width
