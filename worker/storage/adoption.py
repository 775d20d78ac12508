"""Taking in what another program wrote to the graph, as if it had come as events."""

from dataclasses import replace
from itertools import chain

from offramp.connector.ingest.editor import clicks_by_target
from offramp.connector.ingest.edits import Deletion, Edit, ItemEdit, RankingEdit, VerdictEdit
from offramp.connector.ingest.events.types import MAX_SCORE
from offramp.connector.ingest.found_edges import relevance_of_edges
from offramp.connector.store.contract import Edge, ExternalChanges
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.worker.config.settings import GraphSettings
from offramp.worker.graph.clicks import measured_probabilities, replaced_by_added
from offramp.worker.graph.live import LiveGraph
from offramp.worker.storage.pending_writes import PendingWrites

LARGE_SHARE = 0.05
LARGE_COUNT = 1000
"""More lists than one that are emptied or removed, and this share or so many, are a large loss."""


def adopt(external: ExternalChanges, live: LiveGraph, pending: PendingWrites, now: float) -> None:
    catalogue, gone = live.catalogue, set(external.vanished)
    lists = {
        name: edges
        for name, edges in external.lists.items()
        if not gone
        or pending.is_foreign(item := catalogue.item(name))
        or not _only_lost(catalogue, item, edges, gone)
    }
    # Each of these has a node, so its id is no padding, whatever it is.
    for name in chain(external.new_nodes, lists, (e.target for es in lists.values() for e in es)):
        catalogue.item(name)
    # A node that was removed has been made again.
    revived = [name for name in external.new_nodes if catalogue.deleted[catalogue.item(name)]]
    edits: list[Edit] = [RankingEdit(item=name, targets=[]) for name in revived]
    edits += (VerdictEdit(item=n, grade=x, stand_in=True) for n, x in external.labels.items())
    edits += (_ranking_edit(catalogue, name, edges) for name, edges in lists.items())
    edits += (Deletion(item=name) for name in external.vanished)
    live.edit(edits, now)
    for name, edges in lists.items():
        pending.mark_foreign(catalogue.item(name), edges)
    # A node is written even if its label changed nothing, or each scan would find it again.
    pending.unwritten.labels.update(map(catalogue.item, external.labels))
    # Writing these would bring back nodes that their owner removed.
    vanished = [catalogue.item(name) for name in external.vanished]
    pending.unwritten.labels.difference_update(vanished)
    pending.unwritten.lists.difference_update(vanished)
    pending.announced += vanished
    for name, title in external.titles.items():
        live.graph.set_title(catalogue.item(name), title)


def adopt_properties(external: ExternalChanges, live: LiveGraph, now: float) -> None:
    """Take in traffic and attributes. A node that is not adopted yet gets them when it is."""
    edits = [ItemEdit(item=name, traffic=value) for name, value in external.traffic.items()]
    edits += (
        ItemEdit(item=name, attributes=values) for name, values in external.attributes.items()
    )
    live.edit([edit for edit in edits if live.catalogue.ids.find(edit.item) is not None], now)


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


def _ranking_edit(catalogue: Catalogue, name: str, edges: list[Edge]) -> RankingEdit:
    item = catalogue.item(name)
    ranking = _ranking(catalogue, item, edges)
    clicks = _clicks(catalogue, item, edges, _as_written(catalogue, item))
    return RankingEdit(
        item=name,
        targets=catalogue.ids.names(ranking),
        scores=list(ranking.values()),
        clicks=list(map(clicks.get, ranking)),
    )


def _ranking(catalogue: Catalogue, item: int, edges: list[Edge]) -> dict[int, float]:
    """The edges as a ranking, with what Offramp has changed in them read as it was before."""
    targets, scores = catalogue.rankings.get(item)
    old = dict(zip(targets.tolist(), scores.tolist(), strict=True))
    replaced, order = replaced_by_added(catalogue, item), catalogue.order(item) or []
    found = [catalogue.item(edge.target) for edge in edges]
    if order and found == [target for target in order if target in found]:
        # It is still in Offramp's order, so only scores have changed, or entries have gone.
        scored = {
            t: e.relevance
            for t, e in zip(found, edges, strict=True)
            if 0 < (e.relevance or 0) <= MAX_SCORE
        }
        return {t: scored.get(t) or s for t, s in old.items() if t in found or t not in order}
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


def _as_written(catalogue: Catalogue, item: int) -> dict[int, float | None]:
    """The `probability` that Offramp writes on each edge of a list as it is now."""
    if not catalogue.rankings.length[item]:
        return {}
    served = [entry.target for entry in catalogue.served(item)]
    values = measured_probabilities(catalogue, item, served)
    return dict(zip(served, values or catalogue.model.probabilities(len(served)), strict=True))


def _clicks(
    catalogue: Catalogue, item: int, edges: list[Edge], written: dict[int, float | None]
) -> dict[int, float]:
    """The measured clicks by target. A probability that Offramp wrote itself says nothing new."""
    old = clicks_by_target(catalogue, item)
    replaced = replaced_by_added(catalogue, item)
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
