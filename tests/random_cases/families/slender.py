"""Planes of slip that meet at a sharp angle, and cells as flat as a narrow gap makes them."""

import math

from draft import Draft, Json
from rotation import turn_at_random


def mirror(d: Draft) -> Json:
    return {"type": "symmetry" if d.chance(0.5, "symmetry") else "slip"}


def wedge(d: Draft) -> None:
    """Flow between two planes of slip: towards the line where they meet, or along it."""
    d.fluid(-3, 1.3)
    degrees = d.decades(0, 1.3)
    d.tags.append(f"degrees={degrees:g}")
    slope = math.tan(math.radians(degrees) / 2)
    if d.chance(0.5):
        sink(d, slope)
    else:
        pipe_sector(d, slope)


def sink(d: Draft, slope: float) -> None:
    """The flow into a line sink has no shear on any ray, so its speed is 1/r at any Reynolds number."""
    d.dimension = 2
    corners = [(1, -slope), (3, -3 * slope), (3, 3 * slope), (1, slope)]
    domain = {"polygon": [d.place(*p) for p in corners], "sides": ["planes", "inlet", "planes", "outlet"]}
    d.mesh(domain, [], 0.05, adapt=0)
    inlet = {"type": "velocity", "value": [d.formula(f"-{axis}/(X^2 + Y^2)", d.speed) for axis in "XY"]}
    d.case["boundaries"] = {"inlet": inlet, "outlet": {"type": "pressure"}, "planes": mirror(d)}
    d.output("reductions", "total_speed", {"of": "speed", "op": "integral"})
    # A flat outlet at one pressure bends the rays beside it, which changes the speed by the slope squared.
    d.ends_at("total_speed", 4 * math.asinh(slope) * d.speed * d.length**2, d.profile_error + slope**2)
    d.fastest = 1.2
    d.settle(6)
    turn_at_random(d)


def pipe_sector(d: Draft, slope: float) -> None:
    """Poiseuille flow in a sector of a pipe of radius 1, one cell thick."""
    d.dimension, rings = 3, 12
    d.size = 1 / (2 * rings)
    d.files["sector.msh"] = sector_mesh(slope, d.between(0, 6.28), rings)
    d.case["mesh"] = {"file": "sector.msh", "scale": d.length}
    d.case["boundaries"] = {
        "inlet": {"type": "pressure", "value": 8 * d.pressure / d.reynolds},
        "outlet": {"type": "pressure"},
        "wall": {"type": "wall"},
        "default": mirror(d),
    }
    # The wall is a chord of the circle, which changes the flow by less than the slope squared.
    d.ends_at("outlet.flow", slope * d.flow, d.profile_error + slope**2)
    d.fastest = 2 * (1 + d.profile_error + slope**2)
    # The slowest mode decays at 5.8 nu/R^2.
    d.settle(2 * d.reynolds)


def sector_mesh(slope: float, roll: float, rings: int) -> str:
    """A Gmsh file of a sector of length 1 along x, rolled about it, with prisms at the axis."""
    slices = 6
    nodes: dict[tuple[int, int, int], int] = {}

    def section(i: int, ring: int) -> list[int]:
        corners = [(ring, -1), (ring + 1, -1), (ring + 1, 1), (ring, 1)][: 4 if ring else 3]
        return [nodes.setdefault((i, j, side), len(nodes) + 1) for j, side in corners]

    groups = {"inlet": 1, "outlet": 2, "wall": 3}
    faces = [("inlet", section(0, ring)) for ring in range(rings)]
    faces += [("outlet", section(slices, ring)) for ring in range(rings)]
    faces += [("wall", section(i, rings - 1)[1:3] + section(i + 1, rings - 1)[2:0:-1]) for i in range(slices)]
    # Gmsh numbers a triangle 2, a quadrangle 3, a hexahedron 5 and a prism 6.
    elements = [(len(face) - 1, groups[name], face) for name, face in faces]
    elements += [
        (5 if ring else 6, 4, section(i, ring) + section(i + 1, ring))
        for i in range(slices)
        for ring in range(rings)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", str(len(groups))]
    lines += [f'2 {tag} "{name}"' for name, tag in groups.items()]
    lines += ["$EndPhysicalNames", "$Nodes", str(len(nodes))]
    for (i, j, side), number in nodes.items():
        point = complex(1, side * slope) * j / rings * complex(math.cos(roll), math.sin(roll))
        lines.append(f"{number} {i / slices!r} {point.real!r} {point.imag!r}")
    lines += ["$EndNodes", "$Elements", str(len(elements))]
    for number, (kind, tag, corners) in enumerate(elements, 1):
        lines.append(" ".join(map(str, [number, kind, 2, tag, tag, *corners])))
    return "\n".join([*lines, "$EndElements", ""])


def gap(d: Draft) -> None:
    """A slot of very flat cells, or a cylinder that all but touches a wall."""
    d.fluid(-3, 1)
    if d.chance(0.5, "slot"):
        slot(d)
    else:
        near_touch(d)


def slot(d: Draft) -> None:
    """Half of a plane Poiseuille flow, in a slot of half-width L that is up to 1e5 times as long."""
    reach, across = d.decades(2, 5), 12
    d.tags.append(f"reach={reach:g}")
    d.size = 1 / (2 * across)
    d.case["mesh"] = d.box([0, 0, 0], [reach, 1, reach / 4])
    d.case["mesh"]["box"]["cells"] = [12, across, 3][: d.dimension]
    d.case["boundaries"] = {
        "xmin": {"type": "pressure", "value": 3 * reach * d.pressure / d.reynolds},
        "xmax": {"type": "pressure"},
        "ymin": {"type": "wall"},
        "default": mirror(d),
    }
    d.ends_at("xmax.flow", d.flow * (1 if d.dimension == 2 else reach / 4), d.profile_error)
    d.fastest = 1.5 * (1 + d.profile_error)
    # The slowest mode decays at 2.5 nu/L^2.
    d.settle(4 * d.reynolds)


def near_touch(d: Draft) -> None:
    d.dimension = 2
    clearance, radius = d.decades(-5, -2), d.between(0.15, 0.25)
    d.tags.append(f"clearance={clearance:g}")
    domain = {**d.box([0, 0], [3, 1]), "sides": ["inlet", "outlet", "floor", "roof"]}
    d.mesh(domain, [{"name": "body", **d.ball([1.2, radius + clearance], radius)}], 0.07, adapt=0)
    d.case["boundaries"] = {
        "inlet": {"type": "velocity", "value": d.along(d.speed)},
        "outlet": {"type": "pressure"},
        "floor": mirror(d) if d.chance(0.4, "slipping-floor") else {"type": "wall"},
        "default": {"type": "wall"},
    }
    # All the flow passes over the cylinder, at most as peaked as a parabola. A fifth is left for skew.
    d.fastest = 1.2 * 1.5 / (1 - 2 * radius)
    d.settle(4 * d.reynolds)
    turn_at_random(d)
