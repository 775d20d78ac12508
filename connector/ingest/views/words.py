"""What a log calls a view, and the arms of a trial."""

import re
from collections import Counter
from collections.abc import Iterable

import polars as pl

from offramp.connector.ingest.fields.values import FALSE, MISSING, TRUE
from offramp.connector.ingest.files.formats.table import Table
from offramp.engine.evidence.views import HOLDOUT, TREATED
from offramp.engine.labels.harm import plain_label
from offramp.engine.wording import counted, listed, shown

_VIEW = re.compile(
    "(page|screen|item|video|content|article|product|detail|detailpage)?"
    "(view|watch|play|read|click|listen|open|visit)(s|ed)?(item|video|content)?"
    "|(video|play|playback|watch)start(ed)?|pv|page|select(item|content)"
)
VIEW_FLAGS = {"clicked": TRUE, "isclick": TRUE, "isview": TRUE, "isimpression": FALSE}
"""Columns of true and false in a log of impressions, each with the words that mark a view."""
_ARMS = {
    **dict.fromkeys(("holdout", "heldout", "control", "baseline", "upstream"), HOLDOUT),
    **dict.fromkeys(("treated", "treatment", "test", "variant", "offramp"), TREATED),
}
_MOST_KINDS = 200
"""A column with more values holds something else, perhaps viewers' ids, and is never quoted."""


def _plain(word: str | None) -> str:
    text = plain_label(word or "")
    return "" if text in MISSING else re.sub(r"[\W_]+", "", text)


def _some(words: Iterable[str]) -> str:
    """Quote the values that are words. Anything with a digit in it could be a viewer's id."""
    words = list(words)
    safe = [shown(w) for w in words if not re.search(r"[\d@]", w) or len(w) == 1]
    return listed([*safe, counted(len(words) - len(safe), "other value")][: len(words)], 8)


class EventKinds:
    """Picks the views among a log's events, and keeps count of what it leaves out."""

    def __init__(self, table: Table, chosen: tuple[str, ...]) -> None:
        self._table, self._chosen = table, {_plain(word): word for word in chosen}
        self._counts: Counter[str] = Counter()
        self._spellings: dict[str, str] = {}

    def views_of(self, batch: pl.DataFrame) -> pl.DataFrame:
        kinds, views = batch["event"].cast(pl.String).fill_null(""), []
        for spelling, count in kinds.value_counts().head(10 * _MOST_KINDS).rows():
            self._counts[kind := _plain(spelling)] += count
            self._spellings.setdefault(kind, spelling.strip())
            views += [spelling] * self._is_view(kind)
        if len(self._counts) > _MOST_KINDS:
            raise self._table.error(
                f"{self._column} has over {_MOST_KINDS} values, too many for kinds of event. "
                "Name another column with --event-column NAME, or pass --event-column none."
            )
        if not self._chosen and len(found := self._kinds(views=True)) > 1:
            raise self._table.error(
                f"{_some(found)} in {self._column} could each be a view, and one view may have "
                "caused several. Name those that count with --view-events A,B."
            )
        return batch.filter(kinds.is_in(views))

    def finish(self) -> None:
        """Say what was counted, or refuse a log in which nothing is known to be a view."""
        views, others = self._kinds(views=True), self._kinds(views=False)
        if not self._counts:
            if self._chosen:
                raise self._table.error(
                    "--view-events needs a column of kinds. Name it with --event-column NAME."
                )
            return
        for absent in (word for kind, word in self._chosen.items() if kind not in self._counts):
            raise self._table.error(
                f"no row with an item has the kind {shown(absent)} of --view-events. "
                f"{self._column} has {_some([*views, *others])}."
            )
        if not views:
            raise self._table.error(
                f"cannot tell which of {_some(others)} in {self._column} are views. Name them "
                "with --view-events A,B, or pass --event-column none if every row is one."
            )
        if skipped := sum(n for kind, n in self._counts.items() if not self._is_view(kind)):
            self._table.note(
                f"counted {_some(views)} as views, and skipped {counted(skipped, 'row')} of "
                f"{_some(others)}. --view-events names the kinds that count."
            )

    @property
    def _column(self) -> str:
        return repr(self._table.columns["event"])

    def _is_view(self, kind: str) -> bool:
        named = self._chosen or VIEW_FLAGS.get(_plain(self._table.columns["event"]))
        return kind in named if named else bool(_VIEW.fullmatch(kind))

    def _kinds(self, *, views: bool) -> list[str]:
        kinds = sorted(self._counts, key=lambda kind: (-self._counts[kind], kind))
        return [self._spellings[kind] for kind in kinds if self._is_view(kind) == views]


def read_arms(batch: pl.DataFrame, table: Table, chosen: tuple[str, ...]) -> pl.Series:
    """HOLDOUT or TREATED for each row, and null where it has no arm."""
    text, column = batch["arm"].cast(pl.String).fill_null(""), table.columns["arm"]
    known = dict(zip(map(_plain, chosen), (HOLDOUT, TREATED), strict=False)) or dict(_ARMS)
    if not chosen and (meant := _ARMS.get(_plain(column).removeprefix("is"))) is not None:
        # A flag, as in a column `holdout` of true and false.
        known |= dict.fromkeys(TRUE, meant) | dict.fromkeys(FALSE, HOLDOUT + TREATED - meant)
    spellings = text.unique(maintain_order=True).head(_MOST_KINDS).to_list()
    if unknown := [word for word in spellings if _plain(word) not in (*known, "")]:
        remedy = "Keep only the rows of the two arms" if chosen else "Pass --arms HOLDOUT,TREATED"
        raise table.error(
            f"cannot tell which arm is meant by {_some(unknown)} in {column!r}. {remedy}, or name "
            "another column or none with --arm-column.",
            batch["line"].filter(text == unknown[0])[0],
        )
    arms = [known.get(_plain(word)) for word in spellings]
    return text.replace_strict(spellings, arms, return_dtype=pl.Int8)
