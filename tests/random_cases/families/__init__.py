"""The families of cases, and which seed draws which.

A family is a function that fills in a draft. It draws without dimensions and multiplies by the draft's
scales, so that a seed gives the same flow in any units.
"""

import random
from collections.abc import Callable

from draft import Draft

from families import general, models, open_boundaries, slender, unforced

Family = Callable[[Draft], None]

BLOCK = 10_000

# The seeds of the first block pick from this list at random.
GENERAL: list[Family] = [
    *[general.channel] * 3,
    general.flap,
    general.cavity,
    general.enclosure,
    *[general.tank] * 2,
    general.bubble,
    general.filling,
    general.periodic,
    general.stirrer,
    general.settling,
]

# Each list has the next block of seeds, which take its families in turn. The last block has no end.
# New families go into a new list, so that the seeds of the other blocks keep their cases.
BLOCKS: list[list[Family]] = [
    [
        open_boundaries.reversal,
        open_boundaries.womersley,
        open_boundaries.room,
        open_boundaries.nozzle,
        open_boundaries.draining,
        open_boundaries.outfall,
        unforced.layering,
        unforced.slump,
        unforced.coasting,
        slender.wedge,
        slender.gap,
        models.rheology,
        models.species,
        models.windkessel,
    ],
]

NAMES = sorted({family.__name__ for block in [GENERAL, *BLOCKS] for family in block})


def draw(seed: int, unit: bool) -> Draft:
    """The case of a seed: in random units, or with `unit` at a length, speed and density of 1."""
    rng = random.Random(seed)
    length, speed, density = (
        float(f"{10 ** rng.uniform(*span):.2g}") for span in [(-6, 3.5), (-4, 2), (-1, 4)]
    )
    if unit:
        length = speed = density = 1.0
    d = Draft(rng, length, speed, density, 3 if rng.random() < 0.17 else 2)
    if seed <= BLOCK:
        family = rng.choice(GENERAL)
    else:
        number = min((seed - 1) // BLOCK, len(BLOCKS))
        block = BLOCKS[number - 1]
        family = block[(seed - 1 - number * BLOCK) % len(block)]
    d.family = family.__name__
    family(d)
    d.tags.insert(0, f"{d.family} {d.dimension}D L={d.length:g} U={d.speed:g} Re={d.reynolds:g}")
    d.case["title"] = f"Seed {seed}: {' '.join(d.tags)}"
    wet = "free_surface" in d.case and "second_fluid" not in d.case["free_surface"]
    d.output("reductions", "fastest", {"of": "if(phi > 0, speed, 0)" if wet else "speed", "op": "max"})
    if d.temperatures:
        d.output("reductions", "hottest", {"of": "T", "op": "max"})
        d.output("reductions", "coldest", {"of": "T", "op": "min"})
    return d
