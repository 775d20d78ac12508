"""The store in Neo4j."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import count
from typing import Any

from offramp.connector.neo4j import reader, scanner
from offramp.connector.neo4j.database import Database, Run, own_item_properties
from offramp.connector.neo4j.identifiers import Identifiers
from offramp.connector.neo4j.lease import Lease, read_checked_status
from offramp.connector.neo4j.properties import from_properties, state_to_properties, to_properties
from offramp.connector.neo4j.replica import Replica
from offramp.connector.settings import EDGE_PROPERTIES, Names
from offramp.connector.store.contract import (
    ExternalChanges,
    Fenced,
    ListRow,
    Request,
    Stored,
    Update,
)
from offramp.connector.store.records import Change, Point
from offramp.connector.store.state import State
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model

REQUEST_SECONDS = 600
"""For how long an operator's request waits for an answer."""
_POINTS, _CHANGES, _PRUNED = 2000, 500, 2000
_HISTORY = "changes", "points", "actions", "days", "relabellings"


class Neo4jStore:
    """The `Store` in Neo4j. Reading needs no lease, and committing does."""

    def __init__(
        self, database: Database, lease: Lease | None = None, *, journal: bool = False
    ) -> None:
        """With `journal`, each commit leaves an entry for replicas to follow."""
        self._journal = journal
        self.on_commit: Callable[[], None] = lambda: None
        """Called when a transaction is written, and only Neo4j's commit remains to wait for."""
        self._database = database
        self._lease = lease
        self._identifiers = Identifiers()
        self._filling = False
        self._attributes: set[str] = set()
        """Those that a scan has found as properties. Others come with events or files."""

    def state(self) -> State | None:
        return read_checked_status(self._database).state

    def read(self, model: Model) -> Stored:
        stored, self._identifiers = self._database.transact(
            "send the graph", partial(reader.read_graph, model=model)
        )
        return stored

    def resume(self, replica: Replica) -> Stored | None:
        """The graph from a replica, brought up to the last commit, or None if that cannot be."""
        if not replica.follow(self._database) or not replica.stored:
            return None
        self._identifiers = replica.identifiers
        replica.stored.exposure[:] = math.inf  # The journal leaves these out, so all are rewritten.
        rewirings = self._database.transact("send the rewirings", reader.read_rewirings)
        return replace(replica.stored, rewirings=rewirings)

    def read_ids(self) -> set[str]:
        """The items that have a list or a label to replace. Enough of a read for a load.

        If there is no item at all, the one commit of that load takes a faster way.
        """
        rows = self._database.rows("store/read_ids")
        self._filling = not rows
        self._identifiers = Identifiers([name for name, _ in rows])
        return {str(name) for name, in_use in rows if in_use}

    def scan(
        self, catalogue: Catalogue, only: Sequence[str] | None = None, *, retry: bool = True
    ) -> ExternalChanges:
        database = self._database

        def work(run: Run) -> ExternalChanges:
            found = scanner.scan(run, database.names, self._identifiers, catalogue, only)
            if only is None and (named := scanner.attributes_named(catalogue)):
                self._attributes.update(run("store/read_property_names", names=named).value())
            if names := sorted(self._attributes):
                found.attributes = scanner.attributes(
                    run, names, self._identifiers, catalogue, only
                )
            return found

        return (database.transact if retry else database.attempt)(
            "scan for other programs' writes", work
        )

    def commit(self, update: Update) -> bool:
        assert self._lease, "only the holder of the lease commits"
        as_expected = self._lease.write(partial(self._write, update), divisible=update.divisible)
        self._filling &= update.state.phase != "whole"
        return as_expected

    def requests(self) -> list[Request]:
        rows = self._database.rows("store/read_requests", seconds=REQUEST_SECONDS)
        return [from_properties(Request, row[0]) for row in rows]

    def outbox_commits(self) -> int:
        return int(self._database.rows("store/count_outbox")[0][0])

    def history(self) -> tuple[list[Point], list[Change]]:
        points = self._database.rows("store/read_points", limit=_POINTS)
        changes = self._database.rows("store/read_changes", limit=_CHANGES)
        return (
            [from_properties(Point, row[0]) for row in reversed(points)],
            [from_properties(Change, row[0]) for row in reversed(changes)],
        )

    def prune(self, before: float, most_changes: int) -> None:
        moment, rows = datetime.fromtimestamp(max(before, 0), UTC), self._database.rows
        while rows("store/prune_changes", kept=most_changes, limit=_PRUNED)[0][0]:
            pass
        while rows("store/prune", before=moment, limit=_PRUNED)[0][0] >= _PRUNED:
            pass

    def _write(self, update: Update, run: Run, sequence: int) -> bool:
        if sequence == update.state.sequence:
            return True  # An earlier try went through, though its answer was lost.
        if sequence != update.state.sequence - 1:
            raise Fenced("Neo4j has another state than the last one committed. Was it restored?")
        stored, as_expected = self._identifiers.stored, True
        if update.items:
            rows = [{**row, "id": stored(row["id"])} for row in update.items]
            if self._filling:
                run("store/create_items", rows=rows)
            else:
                as_expected = not run("store/write_items", rows=rows).single(strict=True)[0]
        if update.lists or update.rankings:
            as_expected &= self._write_lists(update, run)
        if update.segregation:
            run("store/write_segregation", rows=[(stored(n), z) for n, z in update.segregation])
        if update.exposure:
            run("store/write_exposure", rows=[(stored(n), x) for n, x in update.exposure])
        if update.penalties:
            run("store/write_penalties", rows=[(stored(n), p) for n, p in update.penalties])
        if update.traffic:
            run("store/write_traffic", rows=[(stored(n), t) for n, t in update.traffic])
        if update.forgotten:
            own, loading = own_item_properties(self._database.names), update.state.as_loaded
            run(
                "store/forget_items",
                ids=list(map(stored, update.forgotten)),
                own=own,
                loading=loading,
            )
        self._write_records(update, run)
        if self._journal:
            _write_journal(update, run)
        names = self._database.names.model_dump(include=set(Names.model_fields) - {"graph"})
        state = state_to_properties(update.state) | {"names": json.dumps(names)}
        run("store/write_state", state=state)
        self.on_commit()
        return as_expected

    def _write_lists(self, update: Update, run: Run) -> bool:
        """Returns False if an edge could not be made, as its target's node is gone."""
        convert, stored = self._identifiers.lists, self._identifiers.stored
        model = Model(**update.state.model)
        chances = [model.probabilities(length) for length in range(model.slots + 1)]
        # On a graph that only Offramp has written, there is nothing to keep, and the work is saved.
        shared = update.state.attached or run("store/count_parked").single(strict=True)[0]
        guarded = [row for row in update.lists if shared or row["id"] in update.overlaid]
        kept = [(row["id"], True) for row in guarded if shared]
        kept += [(row["id"], False) for row in update.rankings if row["id"] in update.adopted]
        if kept:
            keys = [{"id": stored(n), "write": w, "adopted": n in update.adopted} for n, w in kept]
            run("store/keep_edges", rows=keys, chances=chances, measured=model.clicks == "measured")
        if update.rankings:
            run(
                "store/write_rankings",
                rows=convert([_as_found(r, update) for r in update.rankings]),
            )
        if not update.lists:
            return True
        if guarded:
            own = [getattr(self._database.names, name) for name in EDGE_PROPERTIES]
            run("store/park_edges", rows=convert(guarded), own=own)
        whole = set[str]() if shared else update.replaced
        if self._filling:
            whole = {row["id"] for row in update.lists}
        results = []
        if rows := [row for row in update.lists if row["id"] not in whole]:
            results.append(run("store/write_lists", rows=convert(rows), chances=chances))
        if rows := [row for row in update.lists if row["id"] in whole]:
            results.append(run("store/replace_lists", **self._by_places(rows), chances=chances))
        edges: int = sum(result.single(strict=True)[0] for result in results)
        if shared:
            run("store/unpark_edges", ids=[stored(row["id"]) for row in update.lists])
        return edges == sum(len(row["served"]) for row in update.lists)

    def _by_places(self, rows: list[ListRow]) -> dict[str, list[Any]]:
        """The parameters of store/replace_lists, which names each target once."""
        stored, places = self._identifiers.stored, defaultdict[str, int](count().__next__)
        placed = [
            {**row, "id": stored(row["id"]), "places": [places[name] for name in row["served"]]}
            for row in rows
        ]
        return {"rows": placed, "targets": list(map(stored, places))}

    def _write_records(self, update: Update, run: Run) -> None:
        if update.rewirings:
            rows = [
                to_properties(active) | {"place": place}
                for actives in update.rewirings.values()
                for place, active in enumerate(actives)
            ]
            run("store/write_rewirings", sources=list(update.rewirings), rows=rows)
        if update.traps is not None:
            run("store/write_traps", rows=[to_properties(trap) for trap in update.traps])
        if update.suspects is not None:
            rows = [to_properties(s) | {"place": n} for n, s in enumerate(update.suspects)]
            run("store/write_review", rows=rows)
        history = {name: list(map(to_properties, getattr(update, name))) for name in _HISTORY}
        if any(history.values()):
            run("store/write_history", **history)
        if update.messages:
            messages = [json.dumps([m.kind, m.key, m.body]) for m in update.messages]
            run("store/write_outbox", sequence=update.state.sequence, messages=messages)
        if update.answers:
            answers = {name: json.dumps(answer) for name, answer in update.answers.items()}
            run("store/write_answers", answers=answers)


def _write_journal(update: Update, run: Run) -> None:
    items = {row["id"] for row in update.items}.union(update.forgotten, dict(update.traffic))
    run(
        "store/write_journal",
        sequence=update.state.sequence,
        items=list(items.union(row["id"] for row in update.lists + update.rankings)),
        scored=[name for name, _ in update.segregation],
        scores=[math.nan if z is None else z for _, z in update.segregation],
        penalised=[name for name, _ in update.penalties],
        penalties=[math.nan if value is None else value for _, value in update.penalties],
    )


def _as_found(row: ListRow, update: Update) -> Any:
    """The row, with a description of the edges that it was read from, if it has just been."""
    if (edges := update.adopted.get(row["id"])) is None:
        return row
    return {**row, "found": [edge.target for edge in edges], "checksum": scanner.checksum(edges)}
