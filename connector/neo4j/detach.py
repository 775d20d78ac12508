"""Taking all that is Offramp's out of Neo4j. Each step can be run again after an interruption."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import neo4j

from offramp.connector.neo4j import schema
from offramp.connector.neo4j.database import Database, Run, own_item_properties, stored_names
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.restorer import EdgeWrites, Restorer, StoredEdge, StoredList
from offramp.connector.settings import Names
from offramp.connector.store.contract import TooLarge
from offramp.engine.policy.model import Model

ITEMS_A_TRANSACTION = 1000


def marked_items(database: Database) -> list[neo4j.Record]:
    """A row of detach/read_items for each node that Offramp has written on."""
    return database.rows("detach/read_items")


def restore_items(
    database: Database,
    lease: Lease,
    model: Model,
    progress: Callable[[float], None],
    *,
    as_found: bool,
    spares: bool | None,
) -> None:
    """Restore every list, and then every node, since a list needs to know which are deleted."""
    items, names = marked_items(database), stored_names(database.names)
    deleted = {item["id"] for item in items if item["deleted"]}
    living = {str(name): name for name, _ in database.rows("store/read_ids") if name not in deleted}
    restorer = Restorer(names=names, model=model, living=living, as_found=as_found, spares=spares)
    sample = [row[0] for row in database.rows("detach/read_examples")]
    examples = lease.write(lambda run, _: _read_lists(run, sample))
    forms = Counter(restorer.form_of(restorer.originals(each), each) for each in examples)
    # A list with ranks says more of the user's habits than one with none.
    restorer.usual_form = max(forms, key=lambda f: (bool(f and f.ranks), forms[f]), default=None)
    # The user's own lists go last, so that a second run still finds an example of their form.
    listed = sorted((i for i in items if i["listed"]), key=lambda item: item["origin"] == "found")
    total, done = len(listed) + len(items), 0

    def restore_lists(ids: Sequence[str | int], run: Run, _: int) -> None:
        writes = EdgeWrites()
        for stored in _read_lists(run, ids):
            restorer.restore(stored, writes)
        run("detach/write_lists", ids=ids, **asdict(writes)).consume()

    def restore_nodes(ids: Sequence[str | int], run: Run, _: int) -> None:
        own = own_item_properties(database.names)
        nulls = {name: None for name in own if name.startswith("offramp_")}
        options = {"as_found": as_found, "harm_threshold": model.harm_threshold}
        run("detach/write_items", ids=ids, own=own, nulls=nulls, **options).consume()

    for rows, restore in (listed, restore_lists), (items, restore_nodes):
        ids, size, at = [row["id"] for row in rows], ITEMS_A_TRANSACTION, 0
        while some := ids[at : at + size]:
            try:
                lease.write(partial(restore, some), divisible=len(some) > 1)
            except TooLarge:
                size = len(some) // 2
                continue
            at, done = at + len(some), done + len(some)
            progress(done / total)


def remove_records(database: Database) -> None:
    """Remove the history, the indexes on items, and last the state, which a second run needs."""
    database.rows("detach/clear_records")
    others = [json.loads(row[0]) for row in database.rows("detach/other_graphs") if row[0]]
    needed = {index for names in others for index in schema.graph_indexes(Names(**names))}
    schema.drop(database, (set(schema.graph_indexes(database.names)) - needed).__contains__)
    database.rows("detach/clear_state")


def remove_shared_indexes(database: Database) -> None:
    """Those on Offramp's own labels, unless another graph still needs them."""
    if not database.rows("detach/other_graphs"):
        schema.drop(database, lambda index: index.label in schema.OWN_LABELS)


def _read_lists(run: Run, ids: Sequence[str | int]) -> list[StoredList]:
    rows = run("detach/read_lists", ids=ids).data()
    for row in rows:
        row["edges"] = [StoredEdge(*edge) for edge in row["edges"]]
    return [StoredList(**row) for row in rows]
