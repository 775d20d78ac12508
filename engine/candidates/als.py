"""Vectors from item-to-item transition counts, by alternating least squares."""

import math
from collections.abc import Callable
from importlib import import_module

import numpy as np
from scipy.sparse import csr_matrix

from offramp.engine.arrays import Floats, Items
from offramp.engine.candidates.neighbours import Space
from offramp.engine.errors import InputError

FACTORS = 64
ITERATIONS = 15
CONFIDENCE = 10.0
REGULARISATION = 1.0


def factorise(
    sources: Items,
    targets: Items,
    counts: Floats,
    size: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Space:
    """Fit x_u · y_v to 1 where viewers went from u to v, and to 0 elsewhere.

    A pair seen c times weighs 1 + 10 ln(1 + c) and any other pair 1. The logarithm keeps a few
    very busy pairs from taking all the factors. Counts of one pair add up.
    """
    try:
        als, pools = import_module("implicit.cpu.als"), import_module("threadpoolctl")
    except ImportError:
        raise InputError(
            "Building from counts needs the package `implicit`. Install Offramp with its extra "
            "`als`, or run `pip install implicit`."
        ) from None
    seen = (counts > 0) & (sources != targets)
    matrix = csr_matrix((counts[seen], (sources[seen], targets[seen])), shape=(size, size))
    matrix.data = 1 + CONFIDENCE * np.log1p(matrix.data)
    # With as many factors as items the fit would repeat the counts, and rank nothing unseen.
    factors = min(FACTORS, max(2, math.isqrt(size)))
    with pools.threadpool_limits(1, "blas"):  # It runs threads of its own.
        model = als.AlternatingLeastSquares(
            factors, regularization=REGULARISATION, iterations=ITERATIONS, random_state=0
        )
        model.fit(
            matrix.astype(np.float32),
            show_progress=False,
            callback=lambda done, *_: progress((done + 1) / ITERATIONS),
        )
    for vectors, ends in (model.user_factors, sources), (model.item_factors, targets):
        vectors[np.bincount(ends[seen], minlength=size) == 0] = 0
    return Space(model.user_factors, model.item_factors)
