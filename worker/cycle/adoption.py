"""Taking in what another program wrote to the graph, as if it had come as events."""

from dataclasses import replace

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.types import MAX_SCORE
from offramp.connector.ingest.found_edges import relevance_of_edges
from offramp.connector.store.contract import Edge, ExternalChanges
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.clicks import clicks_by_target, in_order, measured_probabilities
from offramp.worker.cycle.pending_writes import PendingWrites

LARGE_SHARE = 0.05
LARGE_COUNT = 1000
"""More lists than one that are emptied or removed, and this share or so many, are a large loss."""


def adopt(external: ExternalChanges, graph: Graph, pending: PendingWrites) -> None:
    catalogue, gone = graph.catalogue, set(external.vanished)
    lists = {
        name: edges
        for name, edges in external.lists.items()
        if not gone
        or pending.is_foreign(item := catalogue.item(name))
        or not _only_lost(catalogue, item, edges, gone)
    }
    served = {name: _as_written(catalogue, name) for name in lists}
    with catalogue.batch():
        for item in map(catalogue.item, external.new_nodes):
            if catalogue.deleted[item]:  # Its node was removed, and has been made again.
                catalogue.set_ranking(item, [], [])
        for name, label in external.labels.items():
            catalogue.set_label(catalogue.item(name), label)
        for name, edges in lists.items():
            item = catalogue.item(name)
            ranking = _ranking(catalogue, item, edges)
            clicks = in_order(_clicks(catalogue, item, edges, served[name]), list(ranking))
            catalogue.set_ranking(item, list(ranking), list(ranking.values()), clicks)
            pending.mark_foreign(item, edges)
        vanished = [catalogue.item(name) for name in external.vanished]
        for item in vanished:
            catalogue.delete(item)
    # Writing these would bring back nodes that their owner removed.
    pending.unwritten.labels.difference_update(vanished)
    pending.unwritten.lists.difference_update(vanished)
    pending.announced += vanished
    for name, title in external.titles.items():
        graph.set_title(catalogue.item(name), title)


def adopt_traffic(external: ExternalChanges, catalogue: Catalogue) -> None:
    """A node that is not adopted yet gets its traffic when it is."""
    for name, traffic in external.traffic.items():
        if (item := catalogue.ids.find(name)) is not None:
            catalogue.set_traffic(item, traffic)


def losses(external: ExternalChanges, catalogue: Catalogue) -> set[str]:
    """The items whose node is gone, or whose list has no edge left."""
    emptied = (name for name, edges in external.lists.items() if not edges)
    return {*external.vanished, *(name for name in emptied if catalogue.ids.find(name) is not None)}


def is_large(lost: set[str], catalogue: Catalogue) -> bool:
    """Whether so much is lost that a job which rebuilds the graph has probably stopped half-way."""
    return len(lost) > 1 and len(lost) >= min(LARGE_COUNT, LARGE_SHARE * len(catalogue))


def without(external: ExternalChanges, names: set[str], catalogue: Catalogue) -> ExternalChanges:
    """The changes but for these items, and for lists that lack edges to those that are gone."""
    gone = names.intersection(external.vanished)

    def waits(name: str) -> bool:
        item = catalogue.ids.find(name) if gone else None
        ranking = () if item is None else catalogue.ids.names(catalogue.rankings.get(item)[0])
        return name in names or not gone.isdisjoint(ranking)

    return replace(
        external,
        lists={name: edges for name, edges in external.lists.items() if not waits(name)},
        labels={name: label for name, label in external.labels.items() if name not in names},
        vanished=[name for name in external.vanished if name not in names],
        new_nodes=[name for name in external.new_nodes if name not in names],
    )


def check_attachable(external: ExternalChanges, settings: GraphSettings) -> None:
    """Refuse a first write to someone else's graph that would rest on a guess."""
    if external.problems:
        raise InputError(external.problems[0])
    longest = max(map(len, external.lists.values()), default=0)
    if longest > settings.slots and "slots" not in settings.model_fields_set:
        raise InputError(
            f"The lists in Neo4j have up to {longest} entries. Say with --slots how many are "
            "served. The rest are spares."
        )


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
    given = relevance_of_edges([edge.relevance for edge in edges])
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


def _as_written(catalogue: Catalogue, name: str) -> dict[int, float | None]:
    """The `probability` that Offramp writes on each edge of a list as it is now."""
    if (item := catalogue.ids.find(name)) is None or not catalogue.rankings.length[item]:
        return {}
    served = [entry.target for entry in catalogue.served(item)]
    values = measured_probabilities(catalogue, item, served)
    return dict(zip(served, values or catalogue.model.probabilities(len(served)), strict=True))


def _clicks(
    catalogue: Catalogue, item: int, edges: list[Edge], written: dict[int, float | None]
) -> dict[int, float]:
    """The measured clicks by target. A probability that Offramp wrote itself says nothing new."""
    old = clicks_by_target(catalogue, item)
    replaced = {added: removed for removed, added in catalogue.swaps(item).items()}
    clicks = dict(old)
    for edge in reversed(edges):  # Of parallel edges, the first counts.
        target, value = catalogue.item(edge.target), edge.probability
        entry = replaced.get(target, target) if edge.replaces is not None else target
        if value is not None and value == written.get(target):
            value = old.get(entry)
        if value is not None and 0 <= value <= MAX_SCORE:
            clicks[entry] = value
        else:
            clicks.pop(entry, None)
    return clicks
