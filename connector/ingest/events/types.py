"""The events Offramp consumes, and the limits on them."""

from typing import Annotated

from msgspec import UNSET, Meta, Struct

from offramp.connector.ingest.edits import Deletion, RankingEdit, VerdictEdit
from offramp.engine.errors import InputError

MAX_EVENT_BYTES = 1_000_000
MAX_NESTING = 32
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


class BadEvent(InputError):
    """Why one event is refused, and what to send instead."""


# A field of another name may be the score, so the decoder must hear of it.
class Recommendation(Struct, gc=False, omit_defaults=True, forbid_unknown_fields=True):
    """One candidate of a ranking. `probability` is its measured chance of a click, or its count."""

    item: Id
    score: Annotated[float, Meta(ge=-MAX_SCORE, le=MAX_SCORE)] | None = None
    probability: Amount | None = None


class _Event(Struct, tag_field="type", kw_only=True, omit_defaults=True):
    item: Id
    version: Version | None = None


class ListEvent(_Event, tag="list", kw_only=True):
    """An item's whole ranking, best first, spares included."""

    recommendations: Annotated[list[Recommendation], Meta(max_length=MAX_RANKING)]
    traffic: Amount | None = None

    def edit(self, topic: str) -> RankingEdit:
        entries = self.recommendations
        return RankingEdit(
            item=str(self.item),
            targets=[str(entry.item) for entry in entries],
            scores=[entry.score for entry in entries],
            clicks=[entry.probability for entry in entries],
            version=self.version,
            traffic=UNSET if self.traffic is None else self.traffic,
        )


class LabelEvent(_Event, tag="label", kw_only=True):
    """Whether an item is harmful, or its grade of harm from 0 to 1. The grade wins."""

    harmful: bool | None = None
    harm: Annotated[float, Meta(ge=0, le=1)] | None = None
    traffic: Amount | None = None

    @property
    def grade(self) -> float | None:
        """The harm from 0 to 1, or None if the label is withdrawn."""
        if self.harm is None and self.harmful is not None:
            return float(self.harmful)
        return self.harm

    def edit(self, topic: str) -> VerdictEdit:
        return VerdictEdit(
            item=str(self.item),
            grade=self.grade,
            labeller=topic,
            version=self.version,
            traffic=UNSET if self.traffic is None else self.traffic,
        )


class DeleteEvent(_Event, tag="delete", kw_only=True):
    """An item leaves every list, until a ranking is sent for it again."""

    def edit(self, topic: str) -> Deletion:
        return Deletion(item=str(self.item), version=self.version)


Event = ListEvent | LabelEvent | DeleteEvent
