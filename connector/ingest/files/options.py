"""What a user can say about their files, where Offramp would otherwise assume or ask."""

import codecs
from dataclasses import dataclass
from typing import Any, Self

from offramp.connector.ingest.fields.scores import KINDS, Kind
from offramp.engine.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """A column is given by its name, by its number from 1, or as `none` to leave it unread."""

    harmful_labels: tuple[str, ...] = ()
    neutral_labels: tuple[str, ...] = ()
    id_column: str | None = None
    label_column: str | None = None
    title_column: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    rank_column: str | None = None
    score_column: str | None = None
    clicks_column: str | None = None
    traffic_column: str | None = None
    version_column: str | None = None
    deleted_column: str | None = None
    withdrawn_column: str | None = None
    scores: Kind | None = None
    """What the numbers beside the edges are: `similarity`, `distance` or `count`."""
    self_links: str | None = None
    """Whether to `keep` or `drop` an item in its own ranking."""
    allow_mismatch: bool = False
    """Only note, and do not refuse, tables that seem not to fit, or to hold unserved entries."""
    encoding: str | None = None
    """Of text that is not UTF-8 and has no byte-order mark."""
    decimal: str | None = None
    sheets: tuple[str, ...] = ()
    """The only sheets of a workbook to look at."""
    edge_type: str | None = None
    """Which relationships of a Neo4j export are recommendations."""

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Build from flags or keywords. A list may be text with commas, and a column a number."""
        values: dict[str, Any] = {}
        for name, value in given.items():
            if value is not None and isinstance(getattr(cls, name), tuple):
                parts = value.split(",") if isinstance(value, str) else map(str, value)
                values[name] = tuple(part.strip() for part in parts if part.strip())
            elif isinstance(getattr(cls, name), bool):
                values[name] = bool(value)
            elif value is not None:
                values[name] = str(value)
        return cls(**values)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}, but must be . or , instead.")
        for name, allowed in ("scores", KINDS), ("self_links", ("keep", "drop")):
            if (value := getattr(self, name)) not in (None, *allowed):
                flag, choices = name.replace("_", "-"), " or ".join(allowed)
                raise InputError(f"--{flag} is {value!r}, but must be {choices}.")
        harmful = {label.casefold() for label in self.harmful_labels}
        for label in self.neutral_labels:
            if label.casefold() in harmful:
                raise InputError(f"{label!r} is in --harmful-labels and in --neutral-labels.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding is {self.encoding!r}, but must name one, such as cp1252."
                ) from None

    def column(self, role: str) -> str | None:
        chosen: str | None = getattr(self, f"{role}_column", None)
        return chosen


DEFAULTS = ReadOptions()
