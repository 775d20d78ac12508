"""The engine's figures beside those of simulated viewers, without the rewirings and with them."""

from dataclasses import dataclass

import numpy as np

from offramp.engine.analysis.simulated_viewers import Estimate, Site
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.scoring.exposure import Exposure
from offramp.engine.scoring.segregation import Segregation

VIEWERS = 1_000_000
_MOST_CLICKS = 3e7
"""The walks from the worst item are long, so only as many are made as take about this many."""


@dataclass(frozen=True)
class Check:
    """One figure of one set of lists."""

    figure: str
    lists: str
    """`upstream` or `served`."""
    stated: float
    simulated: Estimate


def check_by_simulation(catalogue: Catalogue, viewers: int = VIEWERS) -> list[Check]:
    """Exposure, the mean z and the largest z. Those two leave out the items whose z is infinite."""
    before, after = (
        _checks(catalogue.upstream_copy(), "upstream", viewers),
        _checks(catalogue, "served", viewers),
    )
    order = list(dict.fromkeys(check.figure for check in after + before))
    return sorted(before + after, key=lambda check: order.index(check.figure))


def _checks(catalogue: Catalogue, name: str, viewers: int) -> list[Check]:
    model, exposure, z = catalogue.model, Exposure(catalogue), Segregation(catalogue).values()
    lists = [
        ([entry.target for entry in catalogue.served(item)], catalogue.probabilities(item))
        for item in range(len(catalogue))
    ]
    site, finite = Site(lists, catalogue.harm.tolist()), (z > 0) & np.isfinite(z)
    seen = site.harm_in_a_visit(exposure.starts.tolist(), model.visit_length, viewers)
    checks = [Check("Exposure", name, exposure.total, seen)]
    if finite.any():
        worst = np.arange(len(z)) == np.where(finite, z, 0).argmax()
        few = min(viewers, max(int(_MOST_CLICKS / z[worst][0]), 100))
        for figure, starts, count in (
            ("Mean finite z", finite, viewers),
            ("Largest finite z", worst, few),
        ):
            seen = site.harm_before_escape(starts.tolist(), model.escape, model.stop, count)
            checks.append(Check(figure, name, float(z[starts].mean()), seen))
    return checks
