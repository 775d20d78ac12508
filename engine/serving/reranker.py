"""The rule for one request, with the penalties that it goes by and counts of what it did."""

import logging
import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from threading import Lock
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.errors import InputError
from offramp.engine.serving.holdout import Arm, arm
from offramp.engine.serving.records import Constants, ItemPenalty, Packed
from offramp.engine.serving.shelf import Outcome, Shelf, arrange

log = logging.getLogger(__name__)

Id = TypeVar("Id")
"""The site's own type of id. An id is looked up by its text: see `id_text`."""

_SAMPLE = 1000
"""After so many candidates, the log says if most were unknown."""
_PAIRS = "Pass pairs of id and score, or ids alone, best first."


@dataclass(slots=True)
class Reranked(Generic[Id]):
    items: list[Id]
    """All the candidates' ids, in their new order."""
    arm: Arm
    """`holdout` or `treated`, for the site to log with the view."""
    outcome: Outcome
    """`reordered` or `unchanged`; or why the rule was not applied: `exempt`, `holdout` or
    `inactive`."""
    ndcg: float
    """The relevance that the slots keep, against the order that was given."""


@dataclass(kw_only=True)
class Counts:
    """What a re-ranker has done since it was made. The first five count lists by their outcome."""

    reordered: int = 0
    unchanged: int = 0
    exempt: int = 0
    holdout: int = 0
    inactive: int = 0
    limited: int = 0
    """Lists in which τ allowed only a share of the penalties."""
    unsorted: int = 0
    """Lists whose scores did not fall along the order that was given. That order counted."""
    candidates: int = 0
    unknown: int = 0
    """Of the candidates that were looked up, those with no record."""
    ndcg_lost: float = 0.0
    """The sum of 1 − nDCG over all lists."""

    @property
    def relevance_lost(self) -> float:
        """The mean of 1 − nDCG over the lists of treated viewers, to hold against the plan's."""
        lists = self.reordered + self.unchanged + self.exempt
        return self.ndcg_lost / lists if lists else 0.0

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"relevance_lost": self.relevance_lost}


class _Penalties(NamedTuple):
    constants: Constants
    records: Packed


class PenaltyRanker:
    """Orders lists by the penalties that it was last given. It is safe in threads.

    A request takes the penalties without a lock. New ones replace the old in one assignment, and a
    single item's record in one store to a dictionary, so no request ever waits for an update.
    """

    def __init__(self) -> None:
        self._penalties = _Penalties(Constants(mode="waiting"), {})
        self._counts = Counts()
        self._counting = Lock()

    def __len__(self) -> int:
        """How many items have a record."""
        return len(self._penalties.records)

    def __bool__(self) -> bool:
        return True

    @property
    def constants(self) -> Constants:
        return self._penalties.constants

    @property
    def counts(self) -> Counts:
        with self._counting:
            return replace(self._counts)

    def arm(self, viewer: object) -> Arm:
        """The arm of a viewer, for a site that serves stored lists."""
        constants = self.constants
        name = None if viewer is None else id_text(viewer)
        return arm(name, constants.holdout, constants.holdout_salt)

    def rerank(
        self,
        candidates: Iterable[Any],
        source: object = None,
        viewer: object = None,
        *,
        fixed: Iterable[object] | None = None,
    ) -> Reranked[Any]:
        """Put one list of candidates in its new order. None is dropped.

        `candidates` are pairs of id and score, or ids alone, in the site's own order, best first.
        A mapping from id to score is ordered by score. `source` is the item beside which the list
        is shown, and `viewer` decides the arm. The `fixed` ids, such as sponsored entries, keep
        their places.
        """
        ids, scores = _columns(candidates)
        if fixed is not None and not _is_many(fixed):
            raise InputError(f"fixed is {fixed!r:.60}. Pass a list of ids.")
        return self.rerank_columns(ids, scores, source, viewer, fixed)

    def rerank_columns(
        self,
        ids: Sequence[Id],
        scores: ArrayLike,
        source: object,
        viewer: object,
        fixed: Iterable[object] | None,
    ) -> Reranked[Id]:
        """As `rerank`, for a caller that has checked its input. A missing score is NaN."""
        shelf = arrange(
            *self._penalties,
            _texts(ids),
            np.asarray(scores, float),
            source=None if source is None else id_text(source),
            viewer=None if viewer is None else id_text(viewer),
            pinned=None if fixed is None else set(map(id_text, fixed)),
        )
        self._count(shelf)
        return Reranked(
            [ids[place] for place in shelf.places], shelf.arm, shelf.outcome, shelf.ndcg
        )

    # For whoever feeds it, from one thread

    def replace(self, constants: Constants, records: Packed | None = None) -> None:
        """Go by these constants, and take over the records if there are any."""
        kept = self._penalties.records if records is None else records
        self._penalties = _Penalties(constants, kept)

    def put(self, item: str, record: ItemPenalty | None) -> None:
        """Set one item's record, or forget the item."""
        if record is None:
            self._penalties.records.pop(item, None)
        else:
            self._penalties.records[item] = record.packed()

    def _count(self, shelf: Shelf) -> None:
        if shelf.unsorted and not self._counts.unsorted:
            log.warning(
                "A list's scores do not fall along its order, and the order counts. If the scores "
                "should count, sort the candidates by them first. This is said only once."
            )
        with self._counting:
            counts, before = self._counts, self._counts.candidates
            setattr(counts, shelf.outcome, getattr(counts, shelf.outcome) + 1)
            if shelf.outcome in ("reordered", "unchanged"):
                counts.limited += shelf.limited
                counts.unsorted += shelf.unsorted
                counts.candidates += len(shelf.places)
                counts.unknown += shelf.unknown
                counts.ndcg_lost += 1 - shelf.ndcg
            strangers = before < _SAMPLE <= counts.candidates < 2 * counts.unknown
        if strangers:
            log.warning(
                "Most candidates so far have no record, so their lists are hardly mitigated. Check "
                "that their ids are those of the graph. This is said only once."
            )


def _columns(candidates: Iterable[Any]) -> tuple[Sequence[Any], ArrayLike]:
    """The ids, and their scores with NaN for none."""
    if type(candidates) is not list:
        if not _is_many(candidates):
            raise InputError(f"The candidates are {candidates!r:.60}. {_PAIRS}")
        # A frame would give its columns, and a series of pandas its values without their ids.
        table = hasattr(candidates, "columns") or hasattr(candidates, "iloc")
        if table or isinstance(candidates, set | frozenset):
            remedy = "as zip(ids, scores) does" if table else "as a set has no order"
            kind = type(candidates).__name__
            raise InputError(f"The candidates are a {kind}. {_PAIRS[:-1]}, {remedy}.")
        if isinstance(candidates, Mapping):
            pairs = [(item, _score(item, score)) for item, score in candidates.items()]
            scored = not any(math.isnan(score) for _, score in pairs)
            candidates = sorted(pairs, key=lambda pair: -pair[1]) if scored else pairs
        candidates = list(candidates)
    if not candidates:
        return (), ()
    if isinstance(candidates[0], tuple | list):
        try:
            ids, scores = [item for item, _ in candidates], [score for _, score in candidates]
            return ids, array("d", scores)  # NumPy would read the id "a1" as "a" with a score of 1.
        except (TypeError, ValueError, OverflowError):
            pass  # The slow way allows for missing scores, and names what is wrong.
    ids, scores = zip(*map(_pair, candidates), strict=True)
    return ids, scores


def _pair(candidate: Any) -> tuple[Any, float]:
    if not _is_many(candidate):
        return candidate, math.nan
    if isinstance(candidate, Mapping) or len(parts := tuple(candidate)) != 2:
        raise InputError(f"The candidate {candidate!r:.60} is not a pair. {_PAIRS}")
    return parts[0], _score(*parts)


def _score(item: object, score: Any) -> float:
    try:
        return math.nan if score is None else float(score)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"The score of {item!r:.60} is {score!r:.60}, which is not a number. {_PAIRS}"
        ) from None


def _is_many(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def id_text(name: object) -> str:
    """Key-value stores give ids as bytes, and an array with the scores makes floats of them.

    >>> id_text(b"v1"), id_text(7.0), id_text(7)
    ('v1', '7', '7')
    """
    if isinstance(name, bytes):
        return name.decode(errors="replace")
    if isinstance(name, float | np.floating) and float(name).is_integer():
        return str(int(name))
    return str(name)


def _texts(ids: Sequence[Any]) -> Sequence[str]:
    try:
        "".join(ids)  # The quickest way to learn that all are text already.
    except TypeError:
        return list(map(str if set(map(type, ids)) == {int} else id_text, ids))
    return ids
