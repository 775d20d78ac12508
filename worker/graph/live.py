"""A graph in memory under its policy, with its scores and its active rewirings."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from offramp.connector.ingest.editor import Applied, Editor
from offramp.connector.ingest.edits import Edit
from offramp.connector.store.contract import Stored
from offramp.connector.store.records import Change
from offramp.connector.store.state import State
from offramp.engine.labels.harm import HarmRules
from offramp.engine.planners.exposure.pricing import HIGHEST
from offramp.engine.policy.policy import Policy
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.graph.coverage import Coverage
from offramp.worker.graph.rewirings import ActiveRewirings

log = logging.getLogger(__name__)


class LiveGraph:
    """What every part of the worker looks at. It knows nothing of where it is stored."""

    def __init__(
        self, name: str, stored: Stored, policy: Policy, rules: HarmRules, state: State
    ) -> None:
        self.name, self.policy, self._control = name, policy, state.control
        self.log = logging.LoggerAdapter(log, {"graph": name})
        self.changes: list[Change] = []
        """The rewirings and undos that are recorded, and not yet committed."""
        self.edited: list[Applied] = []
        """What edits have changed since the last commit."""
        self.reordered = self.put_back = 0
        """The lists that plans and operators gave a new order in this cycle, and upstream's."""
        self._recorded_z = state.scores.max_segregation
        # The stored labels are those of the last commit. The first cycle lets verdicts expire.
        stored.graph.labelled_at = max(stored.graph.labelled_at, state.updated_at)
        self.hold(stored, rules, state.scores.price)

    def hold(self, stored: Stored, rules: HarmRules, price: float | None) -> None:
        """Set up everything that goes by item number. What the policy now forbids is mended."""
        self.graph, self.catalogue = stored.graph, stored.graph.catalogue
        catalogue, orders = self.catalogue, stored.reordered()
        self.unwritten = catalogue.watch()
        """What has changed in the catalogue since the last commit."""
        with self.experimenting():
            self.set_rules(rules)
            self.protect()
            self.rewirings = ActiveRewirings(catalogue, stored.rewirings)
            if catalogue.model.reorder:
                if price is not None:
                    catalogue.set_penalties(stored.penalties[: len(catalogue)], price)
                catalogue.restore_orders(orders)
                mended = (catalogue.served_targets(orders.sources) != orders.targets).any(axis=1)
        if catalogue.model.reorder:
            self.unwritten.lists.update(orders.sources[mended].tolist())
        self.segregation = stored.scores or Segregation(catalogue)
        self.coverage = Coverage(catalogue)

    def edit(self, edits: Iterable[Edit], now: float, editor: Editor | None = None) -> Applied:
        """Apply edits from any source, after the verdicts that are due have expired."""
        self.edited.append(applied := (editor or Editor(self.graph)).apply(edits, now))
        return applied

    def set_rules(self, rules: HarmRules) -> Applied:
        """Change whose verdicts outrank, and which categories count as harm."""
        self.edited.append(applied := Editor(self.graph).set_rules(rules))
        return applied

    @property
    def acting(self) -> bool:
        """Whether the mode and the operators let lists be changed."""
        return self.policy.mode != "observe" and not self._control.paused

    @property
    def price(self) -> float | None:
        """The price of relevance that gave the penalties, if any is spent on exposure."""
        price = self.catalogue.price
        return price if price is not None and price < HIGHEST else None

    def protect(self) -> None:
        """Keep out of plans what the policy protects, and what operators reject or bar."""
        guard, control = self.policy.guard, self._control
        edges, spares = guard.edges.union(control.rejections), guard.spares.union(control.barred)
        self.catalogue.ordering = self.acting
        self.catalogue.protect(replace(guard, edges=edges, spares=spares))

    @contextmanager
    def experimenting(self) -> Iterator[None]:
        """Do not mark lists for writing inside this block, where planners try many rewirings.

        Call `record` for those that are kept, and they are written.
        """
        unwritten = set(self.unwritten.lists)
        yield
        self.unwritten.lists = unwritten

    def record(self, now: float, reason: str, plan: str = "", **more: Any) -> list[Change]:
        """Record each rewiring and undo since the last call, with this reason.

        `more` are as for `ActiveRewirings.note`, such as a command's `by` and `operator_reason`.
        """
        z_before, self._recorded_z = self._recorded_z, self.segregation.max
        changes = self.rewirings.note(
            at=now, reason=reason, plan=plan, z_before=z_before, z_after=self._recorded_z, **more
        )
        self.changes += changes
        return changes
