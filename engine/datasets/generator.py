"""Made-up recommendation graphs of any size, shaped like those of Fabbri et al.

Items fall into topics, each a little over half harmful. Most recommendations stay in their topic
and on their side of the labels. Some topics hold a near-trap: harmful items that recommend only
each other, but for a few exits. The i-th is about 1/√i as deep as the first, so Z does not grow
with the graph. There is no closed trap.
"""

from typing import Literal, NamedTuple

import numpy as np

from offramp.engine.arrays import Floats, Items, Offsets
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.linalg.compiled import kernel
from offramp.engine.policy.model import Model

Kind = Literal["video", "news"]
MIN_ITEMS = 10
_DEFAULT = Model()


class _Shape(NamedTuple):
    depth: float
    """About the segregation of the deepest near-trap."""
    roaming: float
    """The share of recommendations that leave their topic."""
    hubs: bool
    """Whether a few popular items take most recommendations."""


_SHAPES = {"video": _Shape(240.0, 0.3, True), "news": _Shape(120.0, 0.1, False)}


class _Topics(NamedTuple):
    """Topic t fills the places from `start[t]`: harmful items, its near-trap, neutral items."""

    start: Offsets
    trap: Offsets
    neutral: Offsets
    exits: Offsets
    """How many recommendations leave the near-trap."""
    loyalty: Floats
    """The chance that one of the other harmful items recommends a harmful one."""


def generate(kind: Kind, items: int, *, seed: int = 0, model: Model = _DEFAULT) -> Catalogue:
    """A `video` graph, where a few hubs take most recommendations, or an evenly spread `news` one.

    Ids are "0", "1", …. A harmful item's ranking ends with two to five spares.

    >>> len(generate("news", 1000, seed=7))
    1000
    """
    if kind not in _SHAPES:
        raise InputError(f"The kind of graph is {kind!r}, but must be {' or '.join(_SHAPES)}.")
    if items < MIN_ITEMS:
        raise InputError(f"A generated graph needs at least {MIN_ITEMS} items, not {items}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}, but must be 0 or more.")
    rng, shape = np.random.default_rng(seed), _SHAPES[kind]
    slots = min(model.slots, items - 1)
    topics = _lay_out(rng, shape, items, slots)
    # Real ids say nothing about topics. Unshuffled ones would flatter the processor's cache.
    item_at = rng.permutation(items).astype(np.int32)
    place_of = np.empty_like(item_at)
    place_of[item_at] = np.arange(items, dtype=np.int32)
    sides = np.column_stack([topics.neutral - topics.start[:-1], topics.start[1:] - topics.neutral])
    harmful = np.repeat(np.tile([True, False], len(sides)), sides.ravel())[place_of]
    spares = np.where(harmful, rng.integers(2, 6, items, np.int32), 0)
    lengths = np.minimum(slots + spares, items - 1).astype(np.int32)
    targets = _draw_targets(rng, shape, topics, slots, lengths, place_of, item_at)
    rankings = Rankings(lengths, targets, _draw_scores(rng, slots, lengths))
    return Catalogue(model, Ids(range(items)), harmful, rankings)


def _lay_out(rng: np.random.Generator, shape: _Shape, items: int, slots: int) -> _Topics:
    count = max(items // max(400, 40 * slots), min(5, items // max(20, 6 * slots)), 1)
    start = np.arange(count + 1) * items // count
    harmful = np.rint(np.diff(start) * rng.uniform(0.47, 0.61, count)).astype(np.int64)
    size = np.minimum(rng.uniform(3, 5, count) * max(slots, 6), harmful * 0.6).astype(np.int64)
    order = rng.permutation(count)
    size[(order >= max(5, count // 5)) | (size <= slots)] = 0
    depth = np.maximum(shape.depth * rng.uniform(0.8, 1.2, count) / np.sqrt(1 + order), 15)
    exits = np.maximum(np.rint(size * slots / depth), 1).astype(np.int64)
    neutral = start[:-1] + harmful
    return _Topics(start, neutral - size, neutral, exits, rng.uniform(0.6, 0.92, count))


@kernel()
def _draw_targets(
    rng: np.random.Generator,
    shape: _Shape,
    topics: _Topics,
    slots: int,
    lengths: Items,
    place_of: Items,
    item_at: Items,
) -> Items:
    targets = np.empty(lengths.sum(), np.int32)
    places = np.empty(lengths.max(), np.int64)
    items, count, end = len(lengths), len(topics.trap), 0
    for item in range(items):
        place = place_of[item]
        home = ((place + 1) * count - 1) // items
        first, trap, neutral = topics.start[home], topics.trap[home], topics.neutral[home]
        inside = 0
        places[0] = -1
        # One entry of each harmful list leads a step nearer to a neutral item, so no trap closes.
        if trap <= place < neutral:
            member, size, exits = place - trap, neutral - trap, topics.exits[home]
            inside = slots - ((member + 1) * exits // size - member * exits // size)
            places[0] = place + 1 if member + 1 < size else -1
        elif place < trap:
            places[0] = (
                first + _pick(rng, shape, place - first, slots) if place > first else neutral
            )
        given = int(places[0] >= 0)
        for rank in range(given, lengths[item]):
            tries = 0
            while True:
                roams = rng.random() < shape.roaming or tries > 20
                topic = _pick(rng, shape, count, 1 + count // 20) if roams else home
                low, high = topics.neutral[topic], topics.start[topic + 1]
                if tries > 200:  # A tiny graph has run out of fitting items.
                    target = int(rng.random() * items)
                elif rank < inside or (
                    place < trap < neutral and rank < slots and rng.random() < 0.02
                ):
                    target = trap + int(rng.random() * (neutral - trap))
                elif rank >= slots:
                    target = low + int(rng.random() * (high - low))
                else:
                    loyalty = 0.25 if place >= neutral else topics.loyalty[home] * (place < trap)
                    if rng.random() < loyalty:
                        low, high = topics.start[topic], topics.trap[topic]
                    target = low + _pick(rng, shape, high - low, slots)
                fresh = target != place
                for earlier in range(rank):
                    fresh &= places[earlier] != target
                if fresh:
                    break
                tries += 1
            places[rank] = target
        if place < trap:
            rank = int(rng.random() * slots)
            places[0], places[rank] = places[rank], places[0]
        for rank in range(lengths[item]):
            targets[end] = item_at[places[rank]]
            end += 1
    return targets


@kernel()
def _pick(rng: np.random.Generator, shape: _Shape, size: int, favourites: int) -> int:
    """A number below `size`: uniform, or with hubs nearly always one of the first `favourites`."""
    if not shape.hubs:
        return int(rng.random() * size)
    return int(0.5 * favourites * (1 / np.sqrt(1 - rng.random()) - 1)) % size


@kernel()
def _draw_scores(rng: np.random.Generator, slots: int, lengths: Items) -> Floats:
    """Scores fall gently down a list, then by a gap of up to 60 % to its spares."""
    scores, end = np.empty(lengths.sum()), 0
    for length in lengths:
        score, fall = 0.75 + 0.24 * rng.random(), (0.05 + 0.3 * rng.random()) / slots
        for rank in range(length):
            if rank == slots:
                score *= 1 - 0.6 * rng.random() ** 2
            scores[end] = np.rint(score * 1e4) / 1e4
            score *= 1 - 2 * fall * rng.random()
            end += 1
    return scores
