"""Applying edits to a graph. What versions, padding, withdrawals and deletions mean stands here."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np
from msgspec import UNSET, structs

from offramp.connector.graph import Graph
from offramp.connector.ingest.edits import Deletion, Edit, ItemEdit, RankingEdit, VerdictEdit
from offramp.connector.ingest.fields.rankings import NO_ENTRY
from offramp.connector.ingest.fields.scores import relevance_of_scores
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.labels.harm import HarmRules, Verdict
from offramp.engine.labels.revision import newer_version, revised
from offramp.engine.policy.model import relevance_of_rank


class Outdated(NamedTuple):
    """An edit that was ignored, because the item has a newer version."""

    item: str
    kind: Literal["list", "label"]
    version: int
    stored: int


class HarmChange(NamedTuple):
    """An item's label before and after. None stands for no label."""

    before: float | None
    after: float | None
    cause: Verdict | Literal["expiry", "rules"]
    """The last verdict or withdrawal that changed it, if one did."""


@dataclass
class Applied:
    """What some edits changed, by item number. An edit that repeats what is known is in none."""

    lists: set[int] = field(default_factory=set)
    labels: set[int] = field(default_factory=set)
    """The items whose label changed, or that were deleted or brought back."""
    verdicts: set[int] = field(default_factory=set)
    """The items whose verdicts changed, even if their label did not."""
    versions: set[int] = field(default_factory=set)
    """The items whose ranking has a new version."""
    titles: set[int] = field(default_factory=set)
    harms: dict[int, HarmChange] = field(default_factory=dict)
    old_rankings: dict[int, list[int]] = field(default_factory=dict)
    """The targets that each item had before its first new ranking."""
    outdated: list[Outdated] = field(default_factory=list)
    repeats: list[str] = field(default_factory=list)
    """The ids of the items whose ranking named a target twice. The better rank stays."""

    def relabel(self, item: int, change: HarmChange) -> None:
        """Join a change with the item's earlier ones, which it may cancel."""
        if change.before != change.after:
            before = self.harms.pop(item, change).before
            if before != change.after:
                self.harms[item] = change._replace(before=before)


@dataclass
class Editor:
    """Changes one graph. It keeps nothing of its own, so one can be made for each batch."""

    graph: Graph
    label_topics: Collection[str] = ()
    attached: bool = False
    """Whether measured clicks belong to another program's edges, and so outlast a new ranking."""

    def apply(self, edits: Iterable[Edit], now: float) -> Applied:
        """Let the verdicts expire that are due, and then apply the edits in their order."""
        applied, graph = Applied(), self.graph
        with graph.catalogue.batch():
            since, graph.labelled_at = graph.labelled_at, max(graph.labelled_at, now)
            for item in graph.verdicts.expired(since, graph.labelled_at):
                before = graph.label(item)
                graph.set_verdicts(item, graph.verdicts.get(item))
                applied.relabel(item, HarmChange(before, graph.label(item), "expiry"))
            for edit in edits:
                self._apply(edit, applied)
        applied.labels.update(applied.harms)
        return applied

    def expire(self, now: float) -> Applied:
        """Stop counting the verdicts whose time has come. It costs nothing if none is due."""
        return self.apply((), now)

    def set_rules(self, rules: HarmRules) -> Applied:
        """Derive every item's label anew, as is needed after a restore or a change of the rules."""
        applied, graph = Applied(), self.graph
        for item, before in graph.derive_labels(rules, graph.labelled_at).items():
            applied.relabel(item, HarmChange(before, graph.label(item), "rules"))
        applied.labels.update(applied.harms)
        return applied

    def _apply(self, edit: Edit, applied: Applied) -> None:
        if not isinstance(edit, Edit):
            raise TypeError(f"{edit!r} is not an edit.")
        catalogue = self.graph.catalogue
        item = catalogue.item(edit.item)
        if isinstance(edit, VerdictEdit):
            if not self._judge(item, edit, applied):
                return
        elif not isinstance(edit, ItemEdit):
            if not self._take_version(item, edit, applied):
                return
            if catalogue.deleted[item] != isinstance(edit, Deletion):
                applied.labels.add(item)
            if isinstance(edit, Deletion):
                catalogue.delete(item)
                return
            self._rank(item, edit, applied)
        self._describe(item, edit, applied)

    def _take_version(self, item: int, edit: RankingEdit | Deletion, applied: Applied) -> bool:
        """Store the edit's version, or return False if the stored one is newer."""
        if edit.version is None or edit.version == (stored := self.graph.list_version(item)):
            return True
        if stored is not None and edit.version < stored:
            applied.outdated.append(Outdated(edit.item, "list", edit.version, stored))
            return False
        self.graph.set_list_version(item, edit.version)
        applied.versions.add(item)
        return True

    def _judge(self, item: int, edit: VerdictEdit, applied: Applied) -> bool:
        """Take in a verdict, or return False if it is outdated."""
        graph, known = self.graph, self.graph.verdicts_of(item)
        new = Verdict._make(getattr(edit, name) for name in Verdict._fields)
        if (stored := newer_version(known, new, self.label_topics)) is not None:
            applied.outdated.append(Outdated(edit.item, "label", edit.version or 0, stored))
            return False
        if (verdicts := revised(known, new, self.label_topics, graph.rules)) != known:
            before = graph.label(item)
            graph.set_verdicts(item, verdicts)
            applied.verdicts.add(item)
            applied.relabel(item, HarmChange(before, graph.label(item), new))
        return True

    def _rank(self, item: int, edit: RankingEdit, applied: Applied) -> None:
        catalogue = self.graph.catalogue
        edit = _without_padding(edit, catalogue)
        targets = list(map(catalogue.item, edit.targets))
        scores, old_marks = _relevance(edit.scores, len(targets)), catalogue.rankings.marks_of(item)
        old_targets, old_scores = catalogue.rankings.get(item)
        applied.old_rankings.setdefault(item, before := old_targets.tolist())
        if before != targets or old_scores.tolist() != scores:
            applied.lists.add(item)
        measured = catalogue.model.clicks == "measured"
        old_clicks = clicks_by_target(catalogue, item) if measured or self.attached else {}
        clicks = None
        if edit.clicks and edit.clicks.count(None) < len(edit.clicks):
            clicks = [math.nan if value is None else value for value in edit.clicks]
        elif self.attached and not old_clicks.keys().isdisjoint(targets):
            clicks = [old_clicks.get(target, math.nan) for target in targets]
        if catalogue.set_ranking(item, targets, scores, clicks, edit.marks):
            applied.repeats.append(edit.item)
        new_clicks = clicks_by_target(catalogue, item) if measured else old_clicks
        if old_clicks != new_clicks or old_marks != catalogue.rankings.marks_of(item):
            applied.lists.add(item)

    def _describe(
        self, item: int, edit: RankingEdit | VerdictEdit | ItemEdit, applied: Applied
    ) -> None:
        graph, known = self.graph, self.graph.catalogue.traffic
        if edit.title is not UNSET and edit.title != graph.title(item):
            graph.set_title(item, edit.title)
            applied.titles.add(item)
        if edit.traffic is not UNSET and (known is None or known[item] != edit.traffic):
            graph.catalogue.set_traffic(item, edit.traffic)
        if edit.attributes:
            graph.catalogue.set_attributes(item, edit.attributes)


def clicks_by_target(catalogue: Catalogue, item: int) -> dict[int, float]:
    """Return the measured clicks of those entries of a ranking that have any."""
    if (clicks := catalogue.rankings.clicks_of(item)) is None:
        return {}
    entries = zip(catalogue.rankings.get(item)[0].tolist(), clicks.tolist(), strict=True)
    return {target: value for target, value in entries if not math.isnan(value)}


def _without_padding(edit: RankingEdit, catalogue: Catalogue) -> RankingEdit:
    """Leave out each entry such as `-1` or `None`, unless an item really has that id."""
    if NO_ENTRY.isdisjoint(map(str.lower, edit.targets)):
        return edit
    known = catalogue.ids.find
    kept = [name.lower() not in NO_ENTRY or known(name) is not None for name in edit.targets]
    targets, scores, clicks = (
        list(compress(values or (), kept)) for values in (edit.targets, edit.scores, edit.clicks)
    )
    marks = {name: list(compress(values, kept)) for name, values in (edit.marks or {}).items()}
    return structs.replace(edit, targets=targets, scores=scores, clicks=clicks, marks=marks)


def _relevance(scores: Sequence[float | None] | None, length: int) -> list[float]:
    relevance = [score for score in scores or () if score is not None and score >= 0]
    if len(relevance) < length and scores:
        relevance = relevance_of_scores(np.array([scores], np.float64))[0].tolist()
    return relevance or relevance_of_rank(range(1, length + 1)).tolist()
