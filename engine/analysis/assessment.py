"""How far an all-clear can be trusted: the exits, Z at a stricter escape, and doubtful labels."""

from dataclasses import dataclass

from offramp.engine.analysis.review import Suspect, review
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.results import Exits
from offramp.engine.scoring.dead_ends import DeadEnds, find_dead_ends
from offramp.engine.scoring.exits import describe_exits
from offramp.engine.scoring.exposure import unmeasured_lists
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.summary import strict_max

SUSPECTS = 20


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Figures that take solves of their own. Those that `Score` also has mean the same."""

    max_segregation: float
    strict_max_segregation: float
    """Z at an escape of at least 3."""
    exits: Exits | None
    unmeasured_lists: int | None
    suspects: list[Suspect]
    dead_ends: DeadEnds | None = None


def assess(catalogue: Catalogue) -> Assessment:
    """Assess a catalogue that nothing else uses meanwhile, since labels are changed on trial."""
    segregation = Segregation(catalogue)
    return Assessment(
        max_segregation=segregation.max,
        strict_max_segregation=strict_max(segregation),
        exits=describe_exits(segregation),
        unmeasured_lists=unmeasured_lists(catalogue),
        suspects=review(segregation, SUSPECTS),
        dead_ends=find_dead_ends(segregation),
    )
