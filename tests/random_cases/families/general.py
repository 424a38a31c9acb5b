"""Everyday flows with every model, which are judged by bounds alone."""

import math

from draft import Draft, Json


def channel(d: Draft) -> None:
    """A duct at any angle, with slanted ends and obstacles, one of which may be on a spring."""
    d.fluid(-4, 7)
    spring = d.dimension == 2 and d.chance(0.2, "rigid")
    steady = not spring and d.chance(0.5) and not 200 < d.reynolds < 4e3
    angle = d.between(0, 6.28) if d.chance(0.5, "turned") else 0.0
    cos, sin, reach = math.cos(angle), math.sin(angle), d.between(3, 4)

    def turn(x: float, y: float) -> list[float]:
        return [x * cos - y * sin, x * sin + y * cos, 0.0][: d.dimension]

    if d.dimension == 2:
        a, b = (d.between(-0.5, 0.5), d.between(-0.5, 0.5)) if d.chance(0.5, "slanted") else (0.0, 0.0)
        corners = [(-a / 2, -0.5), (reach - b / 2, -0.5), (reach + b / 2, 0.5), (a / 2, 0.5)]
        domain = {
            "polygon": [d.place(*turn(*p)) for p in corners],
            "sides": ["walls", "outlet", "walls", "inlet"],
        }
    else:
        ends = {"from": d.place(*turn(0, 0)), "to": d.place(*turn(reach, 0)), "radius": d.length / 2}
        domain = {"cylinder": ends, "sides": ["walls", "inlet", "outlet"]}
    holes = [
        {"name": f"body{k}", **d.body(turn(1 + 0.7 * k, d.between(-0.15, 0.15)), d.between(0.1, 0.2))}
        for k in range(max(spring, d.rng.choice([0, 1, 1, 2])))
    ]
    d.mesh(domain, holes, 0.08, ["walls"] + [hole["name"] for hole in holes])
    inlet: Json = {"type": "velocity", "value": [d.speed * x for x in turn(1, 0)]}
    if d.chance(0.3, "flow"):
        inlet = {"type": "velocity", "flow": d.speed * d.length ** (d.dimension - 1)}
    outlet: Json = {"type": "pressure"}
    if d.chance(0.2, "atmosphere"):
        outlet["value"] = 1e3 * d.density * d.speed**2 * max(1, 1 / d.reynolds)
    elif d.chance(0.15, "traction"):
        outlet = {"type": "traction", "value": d.along(0)}
    walls: Json = {"type": "wall"}
    d.case["boundaries"] = {"inlet": inlet, "outlet": outlet, "walls": walls}
    d.case["boundaries"].update({hole["name"]: {"type": "wall"} for hole in holes})
    d.turbulence(steady)
    if d.chance(0.4):
        d.heat(walls, inlet)
    if spring:
        mass = d.decades(-1, 1) * 0.07 * d.density * d.length**2
        stiffness = 60 * d.density * d.speed**2 * max(1, 50 / d.reynolds)
        d.case["structures"] = {
            "sprung": {
                "type": "rigid",
                "boundary": "body0",
                "mass": mass,
                "free": ["x", "y"],
                "stiffness": {"x": stiffness, "y": stiffness},
            }
        }
        ramp = f"*min(t/{d.period!r}, 1)"
        inlet.update(
            {"flow": f"{inlet['flow']!r}{ramp}"}
            if "flow" in inlet
            else {"value": [f"{v!r}{ramp}" for v in inlet["value"]]}
        )
    d.constant_forcing = not spring
    d.creeping_duct = d.reynolds <= 1 and not steady and not spring
    d.fastest = 6
    d.time(steady, 4)


def flap(d: Draft) -> None:
    """An elastic flap on the floor of a channel."""
    d.dimension = 2
    d.fluid(-3, 5)
    height, thickness = d.between(0.3, 0.5), d.between(0.06, 0.12)
    d.mesh({**d.box([0, 0], [3, 1]), "sides": ["inlet", "outlet", "floor", "roof"]}, [], 0.09, adapt=0.1)
    d.case["mesh"]["geometry"]["regions"] = [
        {"name": "flap", **d.box([1, 0], [1 + thickness, height]), "size": thickness / 3 * d.length}
    ]
    load = d.density * d.speed**2 * (3 + 60 / d.reynolds)
    young = 1.5 * load * height**3 / thickness**3 / d.between(0.05, 0.4)
    d.case["structures"] = {
        "flap": {
            "type": "elastic",
            "region": "flap",
            "fixed": "floor",
            "density": d.density * d.decades(-0.3, 1.5),
            "young": young,
            "poisson": d.between(0.2, 0.45),
        }
    }
    inlet: Json = {"type": "velocity", "value": [f"{d.speed!r}*min(t/{d.period!r}, 1)", 0]}
    roof: Json = {"type": "wall"}
    d.case["boundaries"] = {
        "inlet": inlet,
        "outlet": {"type": "pressure"},
        "roof": roof,
        "default": {"type": "wall"},
    }
    d.turbulence(False)
    if d.chance(0.25):
        d.heat(roof, inlet)
    d.fastest = 6
    d.time(False, 2)


def cavity(d: Draft) -> None:
    """A skewed cavity under a sliding lid, perhaps a hot one."""
    d.fluid(-4, 7)
    steady = d.chance(0.5) and not 1e3 < d.reynolds < 4e3
    depth = d.between(0.6, 1.5)
    if d.dimension == 2:
        corners = [(d.between(-0.3, 0.3), 0), (1 + d.between(-0.3, 0.3), 0), (1, depth), (0, depth)]
        domain = {"polygon": [d.place(*p) for p in corners], "sides": ["floor", "walls", "lid", "walls"]}
    else:
        domain = {
            **d.box([0, 0, 0], [1, depth, 1]),
            "sides": ["walls", "walls", "floor", "lid", "walls", "walls"],
        }
    holes = [{"name": "body", **d.body([0.5, depth / 2, 0.5][: d.dimension], 0.15)}] if d.chance(0.3) else []
    d.mesh(domain, holes, 0.05, ["walls", "floor", "lid"])
    lid: Json = {"type": "wall", "velocity": d.along(d.speed)}
    floor: Json = {"type": "wall"}
    d.case["boundaries"] = {"lid": lid, "floor": floor, "default": {"type": "wall"}}
    d.turbulence(steady)
    if d.chance(0.4):
        d.heat(lid, floor, d.rng.choice([0, 0, 0.1, 1]))
    d.constant_forcing = "buoyancy" not in d.tags
    d.fastest = 1.5
    d.time(steady, 8)


def enclosure(d: Draft) -> None:
    """Natural convection between a hot and a cold wall. U is the speed of free fall, so Re^2 is Gr."""
    d.fluid(0, 5.5)
    steady = d.chance(0.5) and d.reynolds < 500
    width = d.between(0.5, 2)
    d.mesh(d.box([0, 0, 0], [width, 1, 1]), [], 0.055, ["xmin", "xmax"])
    hot: Json = {"type": "wall"}
    cold: Json = {"type": "wall"}
    sides = ("ymin", "ymax") if not steady and d.chance(0.4, "from-below") else ("xmin", "xmax")
    d.case["boundaries"] = {sides[0]: hot, sides[1]: cold, "default": {"type": "wall"}}
    d.turbulence(steady, 3e4)
    d.heat(hot, cold, 1)
    if d.chance(0.3, "solid"):
        fluid = d.case["fluid"]
        d.case["mesh"]["geometry"]["regions"] = [
            {"name": "block", **d.body([width / 2, 0.5, 0.5][: d.dimension], 0.18)}
        ]
        d.case["heat"]["solids"] = {
            "block": {
                "density": d.density * d.decades(0, 3),
                "heat_capacity": fluid["heat_capacity"],
                "conductivity": fluid["conductivity"] * d.decades(-1, 4),
            }
        }
    if "from-below" in d.tags:
        # The rolls grow out of the errors of the mesh, which differ between twins.
        d.regular_below = 0
    d.fastest = 2
    d.time(steady, 15)


def liquid(d: Draft, phi: str, tension: float = 0.25) -> None:
    """Gravity for a Froude number of 1, and a liquid where `phi`, a formula of X, Y and Z, is positive."""
    for axis in "XYZ":
        phi = phi.replace(axis, f"({axis.lower()}/{d.length!r})")
    d.case["gravity"] = d.up(-(d.speed**2) / d.length)
    surface: Json = {"phi": phi}
    if d.chance(0.45, "two-fluids"):
        ratio = d.rng.choice([0.0012, 0.0012, 0.1, 0.8])
        viscosity = d.case["fluid"]["viscosity"] * (0.018 if ratio < 0.01 else d.decades(-1, 1))
        surface["second_fluid"] = {"density": d.density * ratio, "viscosity": viscosity}
    if d.chance(tension, "tension"):
        surface["surface_tension"] = d.density * d.speed**2 * d.length / d.decades(1.3, 3)
    d.case["free_surface"] = surface
    # A surface that splashes or breaks up magnifies any difference.
    d.regular_below = 10


def tank(d: Draft) -> None:
    """A dam that breaks, a tilted surface, a falling drop or a floating body."""
    d.fluid(0, 7)
    width, level = d.between(1.2, 2), d.between(0.3, 0.55)
    start = d.rng.choice(["dam", "tilt", "drop", "float"][: 6 - d.dimension])
    d.tags.append(start)
    holes: list[Json] = []
    if start == "float":
        holes = [{"name": "hull", **d.body([width / 2, level + d.between(-0.03, 0.05)], 0.17)}]
        d.case["structures"] = {"boat": {"type": "rigid", "boundary": "hull"}}
        d.may_touch = True
    elif start == "dam" and d.chance(0.5):
        holes = [{"name": "step", **d.box([0.6 * width, -0.1, 0.15], [0.6 * width + 0.15, 0.15, 0.45])}]
    d.mesh(d.box([0, 0, 0], [width, 1, 0.6]), holes, 0.045, ["ymin"], adapt=0.12)
    drop = f"0.13 - hypot(X - {width / 2}, Y - 0.8{', Z - 0.3' if d.dimension == 3 else ''})"
    liquid(
        d,
        {
            "dam": f"min({level} - X, 0.7 - Y)",
            "tilt": f"{level} + {d.between(0.05, 0.25)}*(X - {width / 2}) - Y",
            "drop": f"max({level} - Y, {drop})",
            "float": f"{level} - Y",
        }[start],
    )
    if start == "float":
        light = d.case["free_surface"].get("second_fluid", {}).get("density", 0)
        d.case["structures"]["boat"]["density"] = light + (d.density - light) * d.between(0.3, 0.8)
    kind = "slip" if d.reynolds > 1e3 and d.chance(0.6, "slip") else "wall"
    floor: Json = {"type": kind}
    side: Json = {"type": kind}
    d.case["boundaries"] = {"ymin": floor, "xmax": side, "default": {"type": kind}}
    if d.chance(0.3, "open-top"):
        d.case["boundaries"]["ymax"] = {"type": "pressure"}
    if d.chance(0.3):
        d.turbulence(False, 1e5)
    if d.chance(0.25):
        d.heat(floor, side)
    d.keeps_volume = "open-top" not in d.tags or start in ("tilt", "float")
    d.fastest = 2 if start in ("tilt", "float") else 8
    d.time(False, 4)


def bubble(d: Draft) -> None:
    """A bubble that rises through a liquid."""
    d.fluid(-1, 4)
    radius = d.between(0.17, 0.25)
    d.mesh(d.box([0, 0, 0], [1, 1.6, 1]), [], 0.045, adapt=0.1)
    liquid(d, f"hypot(X - 0.5, Y - 0.45{', Z - 0.5' if d.dimension == 3 else ''}) - {radius}", 0.8)
    surface = d.case["free_surface"]
    if "second_fluid" not in surface:
        surface["second_fluid"] = {
            "density": d.density * 0.0012,
            "viscosity": d.case["fluid"]["viscosity"] * 0.018,
        }
    d.case["boundaries"] = {"default": {"type": "wall"}}
    d.keeps_volume, d.fastest = True, 5
    d.time(False, 2)


def filling(d: Draft) -> None:
    """A jet that fills a vented tank."""
    d.fluid(0, 6)
    low = d.between(0.05, 0.5)
    d.mesh(d.box([0, 0, 0], [1.5, 1, 0.6]), [], 0.045, adapt=0.1)
    d.case["mesh"]["geometry"]["parts"] = [{"name": "inlet", **d.box([0, low, 0.15], [0, low + 0.2, 0.45])}]
    liquid(d, d.rng.choice(["-1", "0.25 - Y"]), 0.1)
    d.inflow = 0.1 * d.speed * d.length ** (d.dimension - 1) * (1 if d.dimension == 2 else 0.3)
    inlet: Json = {"type": "velocity", "flow": d.inflow, "phi": 1}
    floor: Json = {"type": "wall"}
    d.case["boundaries"] = {
        "inlet": inlet,
        "ymax": {"type": "pressure"},
        "ymin": floor,
        "default": {"type": "wall"},
    }
    if d.chance(0.3):
        d.turbulence(False, 3e4)
    if d.chance(0.3):
        d.heat(inlet, floor)
    d.fastest = 8
    d.time(False, 3)


def periodic(d: Draft) -> None:
    """A row or an array of bodies, with a force that drives the flow."""
    d.fluid(-4, 6)
    steady = d.chance(0.5) and not 100 < d.reynolds < 4e3
    width = d.between(1, 2)
    holes = [{"name": "body", **d.body([width / 2, d.between(0.4, 0.6), 0.5][: d.dimension], 0.25)}]
    d.mesh(d.box([0, 0, 0], [width, 1, 1]), holes, 0.06, ["body"])
    body: Json = {"type": "wall"}
    boundaries: Json = {"xmin": {"type": "periodic", "with": "xmax"}, "body": body}
    if d.dimension == 3:
        boundaries["zmin"] = {"type": "periodic", "with": "zmax"}
    if d.chance(0.5, "array"):
        boundaries["ymin"] = {"type": "periodic", "with": "ymax"}
    else:
        boundaries["default"] = {"type": "wall"}
    d.case["boundaries"] = boundaries
    d.case["body_force"] = d.along(d.density * d.speed**2 / d.length * (0.1 + 12 / d.reynolds))
    d.turbulence(steady)
    if "default" in boundaries and d.chance(0.4):
        d.heat(body, boundaries["default"])
    d.constant_forcing = True
    d.fastest = 12
    d.time(steady, 8)


def stirrer(d: Draft) -> None:
    """A body that turns or shakes in a closed round tank."""
    d.dimension = 2
    d.fluid(-4, 6)
    d.mesh(
        {"name": "tank", **d.ball([0, 0], 0.5)}, [{"name": "body", **d.body([0, 0], 0.25)}], 0.045, ["body"]
    )
    motion: Json = {"type": "prescribed", "boundary": "body"}
    if d.chance(0.6, "turns"):
        motion.update(angular_velocity=4 / d.period, center=[0, 0])
    else:
        motion["displacement"] = [f"{0.12 * d.length!r}*sin(t/{0.12 * d.period!r})", 0]
    d.case["structures"] = {"mover": motion}
    body: Json = {"type": "wall"}
    wall: Json = {"type": "wall"}
    d.case["boundaries"] = {"body": body, "tank": wall}
    d.turbulence(False)
    if d.chance(0.35):
        d.heat(body, wall)
    d.fastest = 6
    d.time(False, 1.5)


def settling(d: Draft) -> None:
    """A free body that sinks or rises in a closed column."""
    d.dimension = 2
    d.fluid(-3, 4)
    ratio = d.rng.choice([0.1, 0.5, 0.9, 1.1, 2.5, 8])
    hole = {"name": "body", **d.body([d.between(0.45, 0.55), 2 if ratio > 1 else 1], 0.15)}
    d.mesh(d.box([0, 0], [1, 3]), [hole], 0.08, ["body"], adapt=0.1)
    d.case["gravity"] = d.up(-(d.speed**2) / d.length * (2 + 150 / d.reynolds) / abs(ratio - 1))
    d.case["structures"] = {"free": {"type": "rigid", "boundary": "body", "density": ratio * d.density}}
    d.case["boundaries"] = {"default": {"type": "wall"}}
    d.tags.append(f"ratio={ratio}")
    d.may_touch, d.fastest = True, 6
    d.time(False, 0.8)
