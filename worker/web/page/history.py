"""A history of any length, reduced to the few hundred points that a chart can show."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from offramp.connector.store.records import Point

CURVE_SLICES = 400
INTERVENTION_SLICES = 100


@dataclass(frozen=True)
class Intervention:
    """The rewirings made and undone in one slice of time, and Z before and after them."""

    at: float
    rewired: int
    undone: int
    before: float
    after: float

    @property
    def mitigated(self) -> bool:
        """False if it mainly gave rewirings back."""
        return self.rewired > self.undone or self.after < self.before


def curve(points: Sequence[Point], *, hold: bool) -> list[tuple[float, float]]:
    """The time and Z of each vertex. Each slice keeps its ends and extremes, so no peak is lost.

    With `hold`, Z stays level until one unit of time before the next point. The worker records no
    point while Z is unchanged, so a slope across that gap would be false.
    """
    vertices = [(points[0].at, points[0].peak), (points[0].at, points[0].max_segregation)]
    for earlier, point in pairwise(points):
        if hold:
            vertices.append((max(earlier.at, point.at - 1), earlier.max_segregation))
        vertices += [(point.at, point.peak), (point.at, point.max_segregation)]
    kept = []
    for _, group in groupby(vertices, lambda vertex: _slice(vertex[0], points, CURVE_SLICES)):
        inside = list(group)
        values = [z for _, z in inside]
        extremes = {0, values.index(min(values)), values.index(max(values)), len(inside) - 1}
        kept += [inside[place] for place in sorted(extremes)]
    return [vertex for vertex, _ in groupby(kept)]


def interventions(points: Sequence[Point]) -> list[Intervention]:
    """One for each slice in which any rewiring was made or undone."""
    acted = (point for point in points if point.rewired or point.undone)
    slices = groupby(acted, lambda point: _slice(point.at, points, INTERVENTION_SLICES))
    return [
        Intervention(
            at=inside[-1].at,
            rewired=sum(point.rewired for point in inside),
            undone=sum(point.undone for point in inside),
            before=inside[0].peak,
            after=inside[-1].max_segregation,
        )
        for inside in (list(group) for _, group in slices)
    ]


def _slice(at: float, points: Sequence[Point], slices: int) -> int:
    """Which of so many equal slices of the history holds the time `at`."""
    return int((at - points[0].at) / max(points[-1].at - points[0].at, 1) * slices)
