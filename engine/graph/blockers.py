"""What keeps each entry of one list from being rewired."""

import math
from typing import Literal

import numpy as np

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import NDCG_SLACK

Block = Literal["protected", "no_spare", "barred_spares", "spares_used", "tau"]


def blockers(catalogue: Catalogue, item: int) -> tuple[dict[int, Block | None], float | None]:
    """For each harmful entry that a harmful item serves, what blocks it, or None.

    Also the largest τ, in thousandths, that would allow one of the entries that τ blocks.
    """
    choices, swaps, harm = catalogue.choices(item), catalogue.swaps(item), catalogue.harm
    entries = [v for v in choices.upstream if harm[item] and harm[v] and v not in swaps]
    free = catalogue.rewirable(np.array([item], np.int32), np.array([entries], np.int32))[0]
    spare = choices.best_spare(swaps)
    blocks: dict[int, Block | None] = dict.fromkeys(entries)
    too_low = []
    for entry, is_free in zip(entries, free, strict=True):
        if not is_free:
            blocks[entry] = "protected"
        elif spare is None:
            blocks[entry] = _why_no_spare(catalogue, item)
        elif not choices.keeps_tau(more := {**swaps, entry: spare}):
            blocks[entry] = "tau"
            too_low.append(choices.ndcg(more) + NDCG_SLACK)
    return blocks, math.floor(1000 * max(too_low)) / 1000 if too_low else None


def _why_no_spare(catalogue: Catalogue, item: int) -> Block:
    choices = catalogue.choices(item)
    ranked = catalogue.rankings.get(item)[0]
    neutral = ranked[(catalogue.harm[ranked] == 0) & ~catalogue.deleted[ranked]].tolist()
    if any(v not in choices.upstream and v not in choices.spares for v in neutral):
        return "barred_spares"
    return "spares_used" if choices.spares else "no_spare"
