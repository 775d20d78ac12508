"""The changes that every source of input is translated into. `Editor` says what they mean.

A list of them can be sent as JSON, and read back as `list[Edit]`.
"""

from msgspec import UNSET, Struct, UnsetType


class _Edit(Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    item: str


class _Describing(_Edit, kw_only=True):
    """Each of these fields stays as it is unless it is given. None takes it away."""

    title: str | UnsetType | None = UNSET
    traffic: float | UnsetType | None = UNSET
    attributes: dict[str, str | None] | None = None


class ItemEdit(_Describing, tag="item", kw_only=True):
    """An item's title, traffic or attributes."""


class RankingEdit(_Describing, tag="ranking", kw_only=True):
    """An item's whole ranking, best first. It brings a deleted item back."""

    targets: list[str]
    scores: list[float | None] | None = None
    """Each entry's relevance. If one is missing, the ranks stand in for all."""
    clicks: list[float | None] | None = None
    """Each entry's measured probability or count."""
    marks: dict[str, list[bool | None]] | None = None
    """Each entry's value of the fields that `never_move` names."""
    version: int | None = None


class VerdictEdit(_Describing, tag="verdict", kw_only=True):
    """A labeller's verdict in one category, with the fields of `Verdict`. No grade withdraws it."""

    grade: float | None
    labeller: str = ""
    category: str = ""
    version: int | None = None
    expires: float | None = None
    reason: str | None = None
    stand_in: bool = False


class Deletion(_Edit, tag="deletion", kw_only=True):
    """An item loses its ranking and is skipped in all others. Its verdicts wait for its return."""

    version: int | None = None
    """It is compared with the versions of the item's rankings."""


Edit = RankingEdit | VerdictEdit | ItemEdit | Deletion
