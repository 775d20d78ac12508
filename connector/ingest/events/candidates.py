"""The rules for the entries of a list event. They are those of files, for one ranking at a time."""

import math
import re
from collections import Counter
from itertools import pairwise

import numpy as np

from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import MAX_ID_LENGTH, BadEvent, ListEvent, Recommendation
from offramp.connector.ingest.fields.rankings import (
    LIKE_PADDING,
    NO_ENTRY,
    PADDING_IDS,
    PADDING_SCORE,
)
from offramp.connector.ingest.fields.scores import (
    LONGER_THAN_CHANCE,
    Kind,
    relevance_of_distances,
    relevance_of_scores,
    rising,
    unusable,
)

_PADDING = frozenset(PADDING_IDS)
_EXACT = 1e-4
"""How near to 1 an item's similarity to itself is, and how near to 0 its distance."""


def id_text(name: str | int) -> str:
    if len(name := str(name)) > MAX_ID_LENGTH:
        raise BadEvent(f"An id is over {MAX_ID_LENGTH:,} characters. Send a shorter one.")
    return name


def normalise(
    event: ListEvent, settings: EventSettings, named: Kind = "similarity", ordered: bool = True
) -> None:
    """Make every id text, and every score a relevance of at least 0, or else leave all scores out.

    `named` is what the name of the scores' field says. A ranking that is not `ordered` came as an
    object from id to score.
    """
    entries = event.recommendations
    for entry in entries:
        if type(entry.item) is not str:
            entry.item = id_text(entry.item)
    entries = event.recommendations = [e for e in entries if not _is_padding(e)]
    if entries and entries[0].score is not None and not entries[-1].score:
        # Among scored entries, `None` with no score is padding even if an item has that id.
        entries[:] = [e for e in entries if e.score or str(e.item).lower() not in NO_ENTRY]
    kind = settings.event_scores or named
    if kind == "count":
        _add_up(entries, "score")
    elif _is_filled_up(entries):
        raise BadEvent(f"It ends in {entries[-1].item} several times, like padding. Pad with -1.")
    if not ordered:
        _sort(entries, kind, settings)
    if _finds_itself(event, settings):
        entries = event.recommendations = [e for e in entries if e.item != event.item]
    scores = [entry.score for entry in entries if entry.score is not None]
    if not scores or (kind != "distance" and _are_relevance(scores, len(entries))):
        return
    for entry, relevance in zip(entries, _relevance(entries, kind, settings), strict=True):
        entry.score = relevance


def add_up_clicks(event: ListEvent) -> None:
    _add_up(event.recommendations, "probability")


def _is_padding(entry: Recommendation) -> bool:
    large = entry.score is not None and PADDING_SCORE <= abs(entry.score) < 1.0001 * PADDING_SCORE
    return large or entry.item in _PADDING


def _is_filled_up(entries: list[Recommendation]) -> bool:
    repeats = len(entries) > 2 and entries[-1].item == entries[-2].item != entries[0].item
    return repeats and bool(re.fullmatch(LIKE_PADDING, str(entries[-1].item)))


def _are_relevance(scores: list[float], length: int) -> bool:
    """The common case, which needs no array."""
    return len(scores) == length and scores[-1] <= scores[0] and min(scores) >= 0


def _add_up(entries: list[Recommendation], field: str) -> None:
    """Give each entry of a repeated target the sum of its counts. The first one is kept later."""
    sums: Counter[str | int] = Counter()
    for entry in entries:
        sums[entry.item] += getattr(entry, field) or 0
    for entry in entries:
        if getattr(entry, field) is not None:
            setattr(entry, field, sums[entry.item])


def _sort(entries: list[Recommendation], kind: Kind, settings: EventSettings) -> None:
    keys = [(1 if kind == "distance" else -1) * (entry.score or 0) for entry in entries]
    reversed_order = all(a > b for a, b in pairwise(keys)) and len(keys) >= LONGER_THAN_CHANCE
    if reversed_order and kind != "count" and not settings.event_scores:
        raise BadEvent(
            "Its entries run from the worst score to the best. Set event_scores to similarity if a "
            "higher number is better, or to distance if a lower one is."
        )
    entries[:] = [entries[at] for at in sorted(range(len(keys)), key=keys.__getitem__)]


def _finds_itself(event: ListEvent, settings: EventSettings) -> bool:
    """Return whether the ranking is a search that found its own item, as a perfect match.

    One event cannot show that nearly all lists start with their item, so the score must.
    """
    entries = event.recommendations
    if settings.event_self_links:
        return settings.event_self_links == "drop"
    if len(entries) < 3 or entries[0].item != event.item or (own := entries[0].score) is None:
        return False
    return abs(own - 1) < _EXACT or abs(own) < _EXACT


def _relevance(
    entries: list[Recommendation], kind: Kind, settings: EventSettings
) -> list[float] | list[None]:
    values = np.array([[math.nan if entry.score is None else entry.score for entry in entries]])
    if not settings.event_scores and kind != "count":
        against = rising(-values if kind == "distance" else values)[0]
        kind = kind if not against else "similarity" if kind == "distance" else "distance"
    if kind != "distance" and unusable(values)[0]:
        return [None] * len(entries)
    convert = relevance_of_distances if kind == "distance" else relevance_of_scores
    relevance: list[float] = convert(values)[0].tolist()
    return relevance
