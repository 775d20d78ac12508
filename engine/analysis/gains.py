"""What viewers gain from each way of using Offramp, on one catalogue. For the demo."""

from dataclasses import dataclass, replace

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import plan
from offramp.engine.results import Score
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.summary import STRICT_ESCAPE, strict_max

RELEVANCE_LOSS = 0.006


@dataclass(frozen=True)
class Gain:
    """One set of served lists."""

    name: str
    rewirings: int
    strict_max: float
    """Z at an escape of at least 3."""
    score: Score


def gains(catalogue: Catalogue, budget: float) -> tuple[list[Gain], Catalogue]:
    """The upstream lists, those served now, and two recommended plans. Also returns the last."""

    def described(name: str, lists: Catalogue) -> Gain:
        segregation = Segregation(lists)
        return Gain(name, lists.rewiring_count(), strict_max(segregation), segregation.score(0))

    found = [
        described("Without Offramp", catalogue.upstream_copy()),
        described(f"--budget {budget:g}", catalogue),
    ]
    model = catalogue.model
    strict = catalogue.upstream_copy(replace(model, escape=max(model.escape, STRICT_ESCAPE)))
    segregation = Segregation(strict)
    plan(segregation, budget=budget, with_floor=False, assess=False)
    if model.escape < STRICT_ESCAPE:
        found.append(described(f"+ --escape {STRICT_ESCAPE}", strict))
    plan(segregation, max_relevance_loss=RELEVANCE_LOSS, with_floor=False, assess=False)
    found.append(described(f"+ --max-relevance-loss {RELEVANCE_LOSS}", strict))
    return found, strict
