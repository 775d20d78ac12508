"""The kernels that put each ranking in order where it lies."""

import numpy as np

from offramp.engine.arrays import Floats, Items, Offsets
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.prefetch import prefetch


@kernel()
def arrange(
    first_source: int,
    starts: Offsets,
    lengths: Items,
    targets: Items,
    ranks: Floats,
    scores: Floats,
    lines: Items,
    longest: int,
    last_in: Items,
    numbers: Items,
    values: Floats,
) -> tuple[int, ...]:
    """Order and shorten each ranking where it lies. The rows that this frees get a score of 0.

    Returns the line of the first repeat, and what it counted. The last three arrays are for work.
    """
    repeats = ties = gaps = cut = rising = falling = loops = 0
    line, rows, entries, ranked, scored = 2**31, numbers[0], numbers[1], len(ranks), len(scores)
    for at in range(len(starts)):
        source, start, count = first_source + at, starts[at], lengths[at]
        ordered = True
        for place in range(count):
            row = rows[place] = start + place
            prefetch(last_in, targets[row])
            values[place] = ranks[row] if ranked else -scores[row] if scored else place
            ordered &= place == 0 or values[place - 1] < values[place]
        if not ordered:
            _presort(rows, count, values)
            _sort(rows, count, ranks, scores)
        kept, tied, gapped, previous = 0, False, False, -1
        for place in range(count):
            row = rows[place]
            if last_in[targets[row]] == source:
                repeats, line, previous = repeats + 1, min(line, lines[row]), row
                continue
            if kept == longest:
                cut += 1
                break
            last_in[targets[row]] = source
            if ranked and previous >= 0:
                tied |= ranks[row] == ranks[previous]
                gapped |= ranks[row] > ranks[previous] + 1
            entries[kept], values[kept] = targets[row], scores[row] if scored else 0.0
            kept, previous = kept + 1, row
        for place in range(kept):
            targets[start + place] = entries[place]
        for place in range(count if scored else 0):
            scores[start + place] = values[place] if place < kept else 0.0
        lengths[at] = kept
        ties, gaps, loops = ties + tied, gaps + gapped, loops + (last_in[source] == source)
        rising += kept > 0 and values[kept - 1] > values[0]
        falling += kept > 0 and values[kept - 1] < values[0]
    return line, repeats, ties, gaps, cut, rising, falling, loops


@kernel()
def _presort(rows: Items, count: int, keys: Floats) -> None:
    """Order a few consecutive rows by their keys, which leaves `_sort` little to do.

    Counting the smaller keys takes no branch, and so a fraction of the time that a sort does.
    """
    start = rows[0]
    for place in range(count if count <= 100 else 0):
        before, key = 0, keys[place]
        for other in range(place):
            before += keys[other] <= key
        for other in range(place, count):
            before += keys[other] < key
        rows[before] = start + place


@kernel()
def _sort(rows: Items, count: int, ranks: Floats, scores: Floats) -> None:
    """Shell's sort of the first rows, which is one pass over a ranking that is short and in order.

    Numba's own sorts would add many seconds of compiling to a user's first run.
    """
    gap = 1
    while 9 * gap < count - 32:
        gap = 3 * gap + 1
    while gap:
        for end in range(gap, count):
            row, at = rows[end], end
            while at >= gap:
                other = rows[at - gap]
                if len(ranks) and ranks[other] != ranks[row]:
                    ahead = ranks[other] < ranks[row]
                elif len(scores) and (scores[other] < scores[row] or scores[other] > scores[row]):
                    ahead = scores[other] > scores[row]
                elif len(scores) and np.isnan(scores[other]) != np.isnan(scores[row]):
                    ahead = np.isnan(scores[row])
                else:
                    ahead = other < row
                if ahead:
                    break
                rows[at], at = other, at - gap
            rows[at] = row
        gap //= 3
