"""What a user can say about their files, where Offramp would otherwise assume or ask.

`offramp --help` reads these declarations, so this module imports neither NumPy nor Polars.
"""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from offramp.engine.errors import InputError
from offramp.engine.policy import kinds
from offramp.engine.policy.declaration import normalise, setting

READING = "Reading files"


def _option(kind: kinds.Kind, help: str, default: object = None) -> Any:
    return setting(default, kind, help, section=READING)


def _column(what: str) -> Any:
    return _option(kinds.text("NAME"), f"The column of {what}.")


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
        codecs.getincrementaldecoder(name)
    except LookupError:
        raise ValueError from None
    return name


def _conditions(value: object) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{name}={v}" for name, given in value.items() for v in kinds.parts_of(given)]
    conditions: tuple[str, ...] = () if kinds.is_none(value) else kinds.words().parse(value)
    if not all(condition.find("=") > 0 for condition in conditions):
        raise ValueError
    return conditions


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """A column is given by its name, a dotted path, its number from 1, or `none` to skip it."""

    harmful_labels: tuple[str, ...] = _option(kinds.words(), "Categories that are harmful.", ())
    neutral_labels: tuple[str, ...] = _option(
        kinds.words("C,D"), "Categories that are neutral. With this, any other is an error.", ()
    )
    id_column: str | None = _column("item ids: a name, a dotted path or a number")
    label_column: str | None = _column("labels")
    title_column: str | None = _column("titles, or `none`")
    source_column: str | None = _column("sources")
    target_column: str | None = _column("targets")
    rank_column: str | None = _column("ranks, or `none`")
    score_column: str | None = _column("scores or counts, or `none`")
    clicks_column: str | None = _column("probabilities for `--clicks measured`")
    traffic_column: str | None = _column("each item's traffic")
    version_column: str | None = _column("versions, or `none`")
    deleted_column: str | None = _column("marks of deleted rows, or `none`")
    withdrawn_column: str | None = _column("marks of withdrawn labels, or `none`")
    labeller_column: str | None = _column("each label's labeller, or `none`")
    category_column: str | None = _column("each grade's category, or `none`")
    expires_column: str | None = _column("the time at which a label ends, or `none`")
    reason_column: str | None = _column("the reason for a label, or `none`")
    where: tuple[str, ...] = _option(
        kinds.Kind(_conditions, "conditions such as locale=de,shelf=up_next", "NAME=VALUE"),
        "Read only the rankings, in files and events, whose field has this value. `*` accepts any. "
        "`labels.NAME` chooses among labels.",
        (),
    )
    ignored_columns: tuple[str, ...] = _option(
        kinds.words(), "Columns and fields of events that are known and not read.", ()
    )
    item_columns: frozenset[str] = _option(
        kinds.names(), "All columns of the items. A new or missing one is an error.", frozenset()
    )
    edge_columns: frozenset[str] = _option(
        kinds.names(), "All columns of the edges. A new or missing one is an error.", frozenset()
    )
    known_labels: tuple[str, ...] = _option(
        kinds.words(), "All categories that the items have. A new one is an error.", ()
    )
    scores: Literal["similarity", "distance", "count"] | None = _option(
        kinds.choice("similarity", "distance", "count")._replace(metavar="KIND"),
        "What the scores are: `similarity`, `distance` or `count`.",
    )
    self_links: str | None = _option(
        kinds.choice("keep", "drop"), "What to do with an item in its own ranking."
    )
    allow_mismatch: bool = _option(
        kinds.SWITCH,
        "Go on although the tables seem not to fit, or to hold unserved entries.",
        False,
    )
    encoding: str | None = _option(
        kinds.Kind(_encoding, "the name of an encoding, such as cp1252", "NAME"),
        "The encoding of text that is not UTF-8 and has no byte-order mark.",
    )
    decimal: str | None = _option(kinds.choice(".", ","), "The decimal mark.")
    sheets: tuple[str, ...] = _option(kinds.words(), "The sheets of a workbook to read.", ())
    edge_type: str | None = _option(
        kinds.text("TYPE"), "Which relationships of a Neo4j export are recommendations."
    )

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Build from flags or keywords. A list may be text with commas, and a column a number."""
        return cls(**given)

    def __post_init__(self) -> None:
        normalise(self, ReadOptions, as_flags=True)
        harmful = {label.casefold() for label in self.harmful_labels}
        for label in self.neutral_labels:
            if label.casefold() in harmful:
                raise InputError(f"{label!r} is in --harmful-labels and in --neutral-labels.")

    def for_other_table(self) -> Self:
        """Return the options for embeddings or counts, of which `offramp init` says nothing."""
        if not self.item_columns:
            return self
        columns = (f"{role}_column" for role in ("id", "source", "target", "rank", "score"))
        unset: dict[str, Any] = dict.fromkeys((*columns, "scores", "edge_columns"))
        return replace(self, **unset, where=(), ignored_columns=())

    def column(self, role: str) -> str | None:
        chosen: str | None = getattr(self, f"{role}_column", None)
        return chosen


DEFAULTS = ReadOptions()
