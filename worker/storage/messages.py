"""The messages for the compacted topics, which mirror the served lists and the penalties.

A load sends only tombstones. The fill that follows it sends all the rest.
"""

from collections.abc import Iterator, Sequence

from offramp.connector.store.contract import ListRow, Message
from offramp.connector.store.state import State
from offramp.engine.analysis.penalty_records import records_of
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.serving.records import item_message


def served_messages(
    catalogue: Catalogue, state: State, items: Sequence[int], rows: Sequence[ListRow]
) -> Iterator[Message]:
    """With a holdout, each also has the upstream list, for the viewers who get that."""
    if not state.feeds.served_topic:
        return
    for item, row in zip(items, rows, strict=True):
        if catalogue.deleted[item]:
            yield Message("served", row["id"], {})
        elif not _is_loading(state):
            pairs = zip(row["served"], row["relevance"], strict=True)
            entries = [{"item": target, "score": score} for target, score in pairs]
            for entry, replaced in zip(entries, row["replaces"], strict=False):
                entry |= {"replaces": replaced} if replaced else {}
            body = {"item": row["id"], "recommendations": entries, "sequence": state.sequence}
            if state.governance.policy.get("holdout"):
                upstream = catalogue.choices(item).upstream.items()
                body["upstream"] = [{"item": catalogue.ids[v], "score": s} for v, s in upstream]
            yield Message("served", row["id"], body)


def penalty_messages(catalogue: Catalogue, state: State, items: Sequence[int]) -> Iterator[Message]:
    if state.feeds.penalties_topic:
        for name, record in records_of(catalogue, items):
            if record is None or not _is_loading(state):
                yield Message("penalties", *item_message(name, record))


def _is_loading(state: State) -> bool:
    return state.as_loaded or state.phase == "loading"
