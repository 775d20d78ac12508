"""The events Offramp consumes, and the limits on them."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from offramp.connector.ingest.fields.paths import MAX_NESTING as MAX_NESTING
from offramp.engine.errors import InputError

MAX_EVENT_BYTES = 1_000_000
MAX_RANKING = 5_000
MAX_ID_LENGTH = 1_000
"""In characters. Neo4j's index keys end near 8 kB."""
MAX_SCORE = 1e100
"""Sums of scores must stay finite."""

Id = (
    Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
    | Annotated[int, Meta(description="The same item as its digits in quotes.")]
)
Version = Annotated[
    int,
    Meta(
        ge=-(2**63) + 1, le=2**63 - 1, description="Events older than the stored one are ignored."
    ),
]


Amount = Annotated[float, Meta(ge=0, le=MAX_SCORE)]
Text = Annotated[str, Meta(max_length=MAX_ID_LENGTH)]
Attributes = Annotated[dict[str, Any], Meta(description="Only those that a rule names are kept.")]


class BadEvent(InputError):
    """Why one event is refused, and what to send instead."""


# A field of another name may be the score, so the decoder must hear of it.
class Recommendation(Struct, gc=False, omit_defaults=True, forbid_unknown_fields=True):
    """One candidate of a ranking. `probability` is its measured chance of a click, or its count."""

    item: Id
    score: Annotated[float, Meta(ge=-MAX_SCORE, le=MAX_SCORE)] | None = None
    probability: Amount | None = None
    attributes: Attributes | None = None


class _Event(Struct, tag_field="type", kw_only=True, omit_defaults=True):
    item: Id
    version: Version | None = None


class ListEvent(_Event, tag="list", kw_only=True):
    """An item's whole ranking, best first, spares included."""

    recommendations: Annotated[list[Recommendation], Meta(max_length=MAX_RANKING)]
    traffic: Amount | None = None
    attributes: Attributes | None = None


class LabelEvent(_Event, tag="label", kw_only=True):
    """Whether an item is harmful, or its grade of harm from 0 to 1. The grade wins."""

    harmful: bool | None = None
    harm: Annotated[float, Meta(ge=0, le=1)] | None = None
    labeller: Text | None = None
    category: Text | None = None
    expires: Annotated[float, Meta(description="In seconds since 1970.")] | None = None
    reason: Text | None = None
    traffic: Amount | None = None
    attributes: Attributes | None = None

    @property
    def grade(self) -> float | None:
        """The harm from 0 to 1, or None if the label is withdrawn."""
        if self.harm is None and self.harmful is not None:
            return float(self.harmful)
        return self.harm


class DeleteEvent(_Event, tag="delete", kw_only=True):
    """An item leaves every list, until a ranking is sent for it again."""


class ItemEvent(_Event, tag="item", kw_only=True):
    """An item's attributes or traffic alone. Its version is not compared."""

    traffic: Amount | None = None
    attributes: Attributes | None = None


Event = ListEvent | LabelEvent | ItemEvent | DeleteEvent
