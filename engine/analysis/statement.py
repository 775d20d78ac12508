"""What an item's creator can be told of its place in other lists. It names no other item."""

from collections.abc import Sequence
from typing import Literal

from offramp.engine.wording import counted, listed, percent

VISITS = 1_000_000
"""Views are stated for so many visits to the site."""
SLIGHT = 0.005
"""A smaller share of an item's views counts as no change."""

Reason = Literal["harmful", "unlabelled", "leads_to_harm", "made_room"]

_REASONS: dict[Reason, str] = {
    "harmful": "It was lowered because it is labelled harmful{categories}.",
    "unlabelled": "It was lowered because it has no label yet, and such items count as harmful.",
    "leads_to_harm": (
        "It is not labelled harmful. It was lowered because the recommendations that follow it "
        "lead to harmful items more often than usual."
    ),
    "made_room": (
        "It is not labelled harmful. It was lowered to make room for items that lead to less harm."
    ),
}


def statement(
    *,
    removed: int = 0,
    moved_down: int = 0,
    moved_up: int = 0,
    added: int = 0,
    reason: Reason | None = None,
    categories: Sequence[str] = (),
    views: tuple[float, float] | None = None,
    at_least: bool = False,
) -> str:
    """The changes, their reason and their cost, in plain words.

    The counts are of lists, and lower bounds with `at_least`. `views` are the item's in `VISITS`
    visits, with no list changed and as served.

    >>> print(statement(removed=2, reason="harmful", categories=["hoax"]))
    This item was taken out of 2 lists of recommendations. The item itself was not changed. \
It was lowered because it is labelled harmful (hoax).
    """
    ways = "taken out of", "moved down in", "moved up in", "added to"
    counts = zip(ways, (removed, moved_down, moved_up, added), strict=True)
    done = [f"{way} {'at least ' * at_least}{counted(n, 'list')}" for way, n in counts if n]
    parts = [
        f"This item was {listed(done)} of recommendations. The item itself was not changed."
        if done
        else "This item has not been moved in any list of recommendations."
    ]
    if reason and (removed or moved_down):
        parts.append(
            _REASONS[reason].format(categories=f" ({listed(categories)})" * bool(categories))
        )
    if views:
        parts.append(_cost(*views))
    return " ".join(parts)


def _cost(before: float, after: float) -> str:
    if (change := abs(after - before)) <= SLIGHT * before:
        return "By the model's estimate, it gets about as many views as with no list changed."
    rounded, more = float(f"{change:.2g}"), "more" if after > before else "fewer"
    share = f", or {percent(change / before)} {more}" if before else ""
    return (
        f"By the model's estimate, all changes to lists together give it about {rounded:,.10g} "
        f"{more} views in every million visits to the site{share}."
    )
