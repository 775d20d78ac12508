"""What a viewer meets beyond Z: exposure, the exits, and the labels that need a look."""

from dataclasses import dataclass, field

from offramp.engine.analysis.review import Suspect, review
from offramp.engine.arrays import Floats
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.results import Exits
from offramp.engine.scoring.exposure import Exposure, exposure_is_known
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.summary import assessed, strict_max

SUSPECTS = 20


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The figures that take solves of their own. Those that `Score` also has mean the same."""

    exposure: float | None = None
    exposure_share: float | None = None
    relevance_lost: float | None = None
    largest_view_share: float | None = None
    unmeasured_lists: int | None = None
    exits: Exits | None = None
    max_segregation: float = 0.0
    """Z of the lists that were assessed."""
    strict_max_segregation: float = 0.0
    """The same at an escape of at least 3."""
    suspects: list[Suspect] = field(default_factory=list)


def assess(catalogue: Catalogue) -> tuple[Assessment, Floats | None]:
    """Assess a catalogue that nothing else uses meanwhile. Also returns each item's exposure."""
    segregation = Segregation(catalogue)
    exposure = Exposure(catalogue) if exposure_is_known(catalogue) else None
    score = assessed(segregation.score(0, assess=False), segregation, exposure)
    values = exposure.values if exposure else None
    del exposure  # Its matrix is large.
    found = Assessment(
        exposure=score.exposure,
        exposure_share=score.exposure_share,
        relevance_lost=score.relevance_lost,
        largest_view_share=score.largest_view_share,
        unmeasured_lists=score.unmeasured_lists,
        exits=score.exits,
        max_segregation=score.max_segregation,
        strict_max_segregation=strict_max(segregation),
        suspects=review(segregation, SUSPECTS),
    )
    return found, values
