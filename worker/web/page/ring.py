"""The layout of the trap's diagram: its items on a ring, its exits pointing outwards.

Positions are complex numbers, x + iy in SVG units, with the centre of the ring at 0.
"""

import cmath
import math
from dataclasses import dataclass
from string import ascii_uppercase

from offramp.worker.web.page.trap import TrapView

RING, OUTSIDE = 122.0, 192.0
"""How far from the centre the trap's items stand, and the spares that its exits lead to."""
EXIT_RADIUS = 13.0
FAN = 0.17
"""The angle between two exits of one item."""


@dataclass(frozen=True)
class Disc:
    centre: complex
    radius: float
    label: str


@dataclass(frozen=True)
class Ring:
    """The circles of the diagram, and the SVG paths of each kind of arrow."""

    members: list[Disc]
    spares: list[Disc]
    links: list[str]
    """Served recommendations from one member to another."""
    cuts: list[str]
    """Recommendations that a rewiring replaced."""
    exits: list[str]
    """Recommendations that a rewiring added."""
    ways_out: list[str]
    """Upstream recommendations of neutral items."""

    def view_box(self) -> str:
        """The viewBox, as tall as needed. The width is fixed, so all diagrams share a scale."""
        side = OUTSIDE + EXIT_RADIUS + 5
        reach = OUTSIDE - 20 if self.ways_out else RING + 25
        heights = [disc.centre.imag for disc in self.spares]
        top = min([-reach, *(y - EXIT_RADIUS - 5 for y in heights)])
        bottom = max([reach, *(y + EXIT_RADIUS + 5 for y in heights)])
        return f"{-side:.0f} {top:.0f} {2 * side:.0f} {bottom - top:.0f}"


def ring(trap: TrapView) -> Ring:
    """Lay out the trap. A member's circle grows with its share of the walk's time."""
    count, top = len(trap.members), max(member.share for member in trap.members)
    angles = [2 * math.pi * place / count - math.pi / 2 for place in range(count)]
    discs = [
        Disc(cmath.rect(RING, angle), 11 + 8 * math.sqrt(member.share / top), str(place + 1))
        for place, (angle, member) in enumerate(zip(angles, trap.members, strict=True))
    ]
    picture = Ring(discs, [], [], [], [], [])
    for place, (disc, member) in enumerate(zip(discs, trap.members, strict=True)):
        picture.links.extend(_arrow(disc, discs[to], 0.2) for to in member.links if to != place)
        exits = [exit for exit in trap.exits if exit.source == place]
        rays = len(exits) + bool(member.ways_out)
        fan = [angles[place] + FAN * (ray - (rays - 1) / 2) for ray in range(rays)]
        for exit, angle in zip(exits, fan, strict=False):
            label = ascii_uppercase[len(picture.spares)]
            picture.spares.append(Disc(cmath.rect(OUTSIDE, angle), EXIT_RADIUS, label))
            picture.exits.append(_arrow(disc, picture.spares[-1], 0))
            if exit.removed_place not in (None, place):
                picture.cuts.append(_arrow(disc, discs[exit.removed_place or 0], 0.2))
        if member.ways_out:
            beyond = Disc(cmath.rect(OUTSIDE - 20, fan[-1]), 0, "")
            picture.ways_out.append(_arrow(disc, beyond, 0))
    return picture


def _arrow(source: Disc, target: Disc, bend: float) -> str:
    """An SVG path from rim to rim, pulled towards the ring's centre by the share `bend`."""
    control = (source.centre + target.centre) / 2 * (1 - bend)

    def rim(disc: Disc, gap: float) -> complex:
        return disc.centre + cmath.rect(disc.radius + gap, cmath.phase(control - disc.centre))

    points = (f"{p.real:.1f} {p.imag:.1f}" for p in (rim(source, 1), control, rim(target, 5)))
    return "M{}Q{} {}".format(*points)
