"""Small catalogues written out by name."""

from offramp.engine.catalogue import Catalogue
from offramp.engine.model import Model


def toy(harmful, rankings, **model):
    """`harmful` is ids with spaces between. A ranking is {id: score}, or ids that all score 1."""
    catalogue = Catalogue(Model(**model))
    for name in harmful.split():
        catalogue.item(name)
    for name, ranking in rankings.items():
        scores = ranking if isinstance(ranking, dict) else dict.fromkeys(ranking, 1.0)
        source = catalogue.item(name)
        catalogue.set_ranking(source, [catalogue.item(v) for v in scores], list(scores.values()))
    for item, name in enumerate(catalogue.ids):
        catalogue.set_label(item, float(name in harmful.split()))
    return catalogue
