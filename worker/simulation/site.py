"""A made-up site whose recommender ranks items by similarity, as many real ones do.

Items are points around the centres of topics. A third of the topics are harmless. In the others,
harm grows towards one side, so the neutral items near that side recommend harmful ones.
"""

import math
from typing import Literal

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.model import Model

Kind = Literal["video", "news"]

_DIMENSIONS = 12
_TOPIC_ITEMS = 150
_SECTION_ITEMS = 2000
"""Items are ranked within sections of at most this size, so that the work grows linearly."""
_SPARES = 5


def made_up_site(kind: Kind, items: int, seed: int, model: Model) -> Catalogue:
    """Ids are "0", "1", …. A `video` site favours its popular items, and a `news` site does not.

    A ranking has twice as many entries as are served, and then the nearest few neutral items.
    """
    rng, parts = np.random.default_rng(seed), []
    for members in np.array_split(np.arange(items), math.ceil(items / _SECTION_ITEMS)):
        harmful, scores = _section(rng, len(members))
        if kind == "video":
            scores *= 1 - 0.3 * rng.random(len(members)) ** 0.25
        lengths, targets, kept = _ranked(scores, harmful, 2 * model.slots)
        parts.append((harmful, lengths, members[targets], kept))
    labels, *rankings = map(np.concatenate, zip(*parts, strict=True))
    return Catalogue(model, Ids(range(items)), labels, Rankings(*rankings))


def _section(rng: np.random.Generator, size: int) -> tuple[Mask, Floats]:
    """Which items are harmful, and the score of each pair. Scores fall by a quarter in 20 ranks."""
    topics = max(size // _TOPIC_ITEMS, 3)
    topic, offsets = np.arange(size) % topics, rng.normal(size=(size, _DIMENSIONS))
    points = rng.normal(size=(topics, _DIMENSIONS))[topic] + offsets
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    risk = 1 / (1 + np.exp(-4 * (offsets[:, 0] + 0.5)))
    return (topic % 3 > 0) & (rng.random(size) < risk), np.exp(2 * (points @ points.T - 1))


def _ranked(scores: Floats, harmful: Mask, length: int) -> tuple[Items, Items, Floats]:
    """The lengths, the targets and the scores of the rankings."""
    np.fill_diagonal(scores, -1)
    order = np.argsort(-scores, axis=1)[:, :-1].astype(np.int32)
    further = ~harmful[order]
    further[:, :length] = False
    kept = further & (further.cumsum(axis=1) <= _SPARES)
    kept[:, :length] = True
    return kept.sum(axis=1), order[kept], np.take_along_axis(scores, order, 1)[kept].round(4)
