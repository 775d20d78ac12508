"""Taking in what another program wrote to the graph, as if it had come as events."""

import math

from offramp.connector.events.types import MAX_SCORE
from offramp.connector.graph import Graph
from offramp.connector.store.contract import Edge, ExternalChanges
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.model import relevance_of_rank
from offramp.worker.cycle.pending_writes import PendingWrites


def adopt(external: ExternalChanges, graph: Graph, pending: PendingWrites) -> None:
    catalogue, gone = graph.catalogue, set(external.vanished)
    lists = {
        name: edges
        for name, edges in external.lists.items()
        if not (gone and _only_lost(catalogue, catalogue.item(name), edges, gone))
    }
    with catalogue.batch():
        for name, label in external.labels.items():
            catalogue.set_label(catalogue.item(name), label)
        for name, edges in lists.items():
            item = catalogue.item(name)
            ranking = _ranking(catalogue, item, edges)
            catalogue.set_ranking(item, list(ranking), list(ranking.values()))
            pending.adopted.add(item)
        vanished = [catalogue.item(name) for name in external.vanished]
        for item in vanished:
            catalogue.delete(item)
    # Writing these would bring back nodes that their owner removed.
    pending.unwritten.labels.difference_update(vanished)
    pending.unwritten.lists.difference_update(vanished)
    if titles := {catalogue.item(name): title for name, title in external.titles.items()}:
        graph.titles = [titles.get(item) or graph.title(item) for item in range(len(catalogue))]


def _only_lost(catalogue: Catalogue, item: int, edges: list[Edge], gone: set[str]) -> bool:
    """Whether a list differs just by the edges that went with removed nodes."""
    served = catalogue.ids.names(entry.target for entry in catalogue.served(item))
    left = [name for name in served if name not in gone]
    return left != served and left == [edge.target for edge in edges]


def _ranking(catalogue: Catalogue, item: int, edges: list[Edge]) -> dict[int, float]:
    """The edges as a ranking, with Offramp's own rewirings read as what they replace."""
    targets, scores = catalogue.rankings.get(item)
    old = dict(zip(targets.tolist(), scores.tolist(), strict=True))
    replaced = {added: removed for removed, added in catalogue.swaps(item).items()}
    given = [math.nan if edge.relevance is None else edge.relevance for edge in edges]
    if not all(0 <= score <= MAX_SCORE for score in given):
        given = relevance_of_rank(range(1, len(edges) + 1)).tolist()
    ranking: dict[int, float] = {}
    for edge, score in zip(edges, given, strict=True):
        target = catalogue.item(edge.target)
        if edge.replaces is not None and target in replaced:
            target = replaced[target]
            score = old[target]
        ranking.setdefault(target, score)
    # A writer that gives just the served list knows nothing of spares, so the old ones stay.
    # Behind a shorter list they would be served.
    if len(ranking) == (slots := catalogue.model.slots):
        ranking |= {t: score for t, score in list(old.items())[slots:] if t not in ranking}
    return ranking
