"""What viewers gain from reordering, beside demotion, on one catalogue. For the demo."""

from dataclasses import dataclass, replace

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import plan
from offramp.engine.results import Score
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.summary import STRICT_ESCAPE

RELEVANCE_LOSS = 0.008


@dataclass(frozen=True)
class Gain:
    """One set of served lists."""

    name: str
    rewirings: int
    """How many lists differ from upstream."""
    strict_max: float
    """Z at an escape of at least 3."""
    score: Score


def gains(catalogue: Catalogue, budget: float, loss: float) -> tuple[list[Gain], Catalogue]:
    """The upstream lists, and demotion and reordering for the same relevance `loss`.

    Also returns the reordered catalogue, whose Z is within `budget` if that can be reached.
    """
    escape = max(catalogue.model.escape, STRICT_ESCAPE)
    model = replace(catalogue.model, escape=escape, reorder=True, rewire_from="any")

    def described(name: str, segregation: Segregation) -> Gain:
        changed = len(segregation.catalogue.changed_lists())
        return Gain(name, changed, segregation.max, segregation.score(0))

    demoted, reordered = (Segregation(catalogue.upstream_copy(model)) for _ in range(2))
    upstream = described("As recommended", demoted)
    plan(demoted, strategy="demote", max_relevance_loss=loss, assess=False)
    plan(reordered, budget=budget, max_relevance_loss=loss, assess=False)
    found = [upstream, described("Demotion", demoted), described("Offramp", reordered)]
    return found, reordered.catalogue
