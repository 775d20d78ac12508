"""What keeps the harmful entries of a list from being rewired."""

import math
from collections import Counter
from typing import Literal

import numpy as np

from offramp.engine.arrays import NO_ITEM, Items, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import NDCG_SLACK
from offramp.engine.rules.rulebook import Rule
from offramp.engine.wording import listed

Blocker = Literal["protected", "rule", "no_spare", "barred_spares", "spares_used", "tau"]


def blockers(catalogue: Catalogue, item: int) -> tuple[dict[int, Blocker | None], float | None]:
    """For each harmful entry that a harmful item serves, what blocks it, or None.

    Also the largest τ, in thousandths, that would allow one of the entries that τ blocks. A
    reordered list has no swaps for τ to refuse: there, the price decides what else changes.
    """
    choices, swaps, harm = catalogue.choices(item), catalogue.swaps(item), catalogue.harm
    served = [entry.target for entry in catalogue.served(item)]
    entries = [v for v in served if harm[item] and harm[v]]
    free = catalogue.rewirable(np.array([item], np.int32), np.array([entries], np.int32))[0]
    spare = next((spare for spare in choices.spares if spare not in served), None)
    found: dict[int, Blocker | None] = dict.fromkeys(entries)
    too_low = []
    for entry, is_free in zip(entries, free, strict=True):
        if not is_free:
            found[entry] = "rule" if catalogue.rule_against_moving(item, entry) else "protected"
        elif spare is None:
            found[entry] = _why_no_spare(catalogue, item)
        elif not catalogue.model.reorder and not choices.keeps_tau(more := {**swaps, entry: spare}):
            found[entry] = "tau"
            too_low.append(choices.ndcg(more) + NDCG_SLACK)
    return found, math.floor(1000 * max(too_low)) / 1000 if too_low else None


def _why_no_spare(catalogue: Catalogue, item: int) -> Blocker:
    choices = catalogue.choices(item)
    ranked = catalogue.rankings.get(item)[0]
    neutral = ranked[(catalogue.harm[ranked] == 0) & ~catalogue.deleted[ranked]].tolist()
    barred = [v for v in neutral if v not in choices.upstream and v not in choices.spares]
    if any(catalogue.rule_against_adding(item, v) for v in barred):
        return "rule"
    return "barred_spares" if barred else "spares_used" if choices.spares else "no_spare"


def rules_in_the_way(catalogue: Catalogue, sources: Items) -> list[Rule]:
    """The rules that keep a harmful entry in one of these lists, or a neutral candidate out of one.

    Those that hold for the most entries come first.
    """
    book, slots, held = catalogue.rulebook, catalogue.model.slots, Counter[Rule]()
    for block in blocks(len(sources) if book.rules else 0, 4096):
        some = sources[block]
        ranked, _ = catalogue.rankings.heads(
            some, slots + catalogue.most_spares(some), catalogue.deleted
        )
        marks = catalogue.rankings.marks_in(some, ranked)
        harmful = (ranked != NO_ITEM) & (catalogue.harm[ranked] > 0)
        served = np.arange(ranked.shape[1]) < slots
        spares = (ranked != NO_ITEM) & ~harmful & ~served & (harmful & served).any(1, keepdims=True)
        for rule, holds in book.against_moving(ranked, marks):
            held[rule] += int(np.count_nonzero(holds & harmful & served))
        for rule, holds in book.against_adding(some[:, None], ranked, marks):
            held[rule] += int(np.count_nonzero(holds & spares))
    return [rule for rule, count in held.most_common() if count]


def rules_sentence(catalogue: Catalogue, sources: Items | None = None) -> str:
    """A space and a sentence on `rules_in_the_way`, or nothing. By default, of every list."""
    everyone = np.flatnonzero(~catalogue.deleted).astype(np.int32)
    if sources is None:
        sources = everyone[(catalogue.harm[everyone] > 0) | (catalogue.model.rewire_from == "any")]
    if not (rules := rules_in_the_way(catalogue, sources)):
        return ""
    named = []
    for rule in rules:
        of_items = rule.setting != "barred_labels" and rule.name not in catalogue.rankings.marks
        missing = np.count_nonzero(catalogue.attributes.codes(rule.name, everyone) == 0)
        lacking = f" (no value for {missing:,} of {len(everyone):,} items)"
        named.append(f"{rule}{lacking if of_items and missing else ''}")
    subject = f"rules {listed(named)} are" if len(rules) > 1 else f"rule {named[0]} is"
    return f" The {subject} in the way."
