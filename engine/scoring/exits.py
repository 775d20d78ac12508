"""Where walks leave harmful content, and how far those exits can be trusted."""

from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.results import Exits
from offramp.engine.scoring.dead_ends import dead_end_rows, listless
from offramp.engine.scoring.segregation import Segregation

WORST_SHARE = 0.5
"""The worst items are those whose z is at least this share of Z."""
_NEGLIGIBLE = 1e-7
"""Items with a smaller share of a flow are not followed."""


class Onward(NamedTuple):
    """One click from some items."""

    targets: Items
    """Their served lists, padded with NO_ITEM."""
    chances: Floats
    """The probability of each click, with 0 for the padding."""

    @classmethod
    def of(cls, catalogue: Catalogue, items: Items) -> "Onward":
        targets = catalogue.served_targets(items)
        return cls(targets, catalogue.click_block(items, targets))


def exit_flows(segregation: Segregation, starts: Floats) -> Floats:
    """How often walks from `starts`, by row, click from a harmful item to each neutral one."""
    return _flows_out(segregation, _visits(segregation, starts))


def _visits(segregation: Segregation, starts: Floats) -> Floats:
    visits = segregation.solver.solve(starts / starts.sum(), 1e-5 / starts.sum(), transposed=True)
    return np.maximum(visits, 0)


def _flows_out(segregation: Segregation, visits: Floats) -> Floats:
    catalogue = segregation.catalogue
    return after_click(catalogue, segregation.by_item(visits)) * (1 - catalogue.harm)


def return_chances(catalogue: Catalogue, items: Items) -> Floats:
    """The chance that the next click from each of these items is harmful; NaN with no list."""
    chances = np.empty(len(items))
    for block in blocks(len(items)):
        targets, clicks = Onward.of(catalogue, items[block])
        harmful = (clicks * catalogue.harm[targets]).sum(axis=1)
        chances[block] = np.where(targets[:, 0] == NO_ITEM, np.nan, harmful)
    return chances


def describe_exits(segregation: Segregation) -> Exits | None:
    """The exits of the worst items. None if no walk from them ends."""
    catalogue, transitions, z = segregation.catalogue, segregation.transitions, segregation.z
    starts = (transitions.live & (z >= WORST_SHARE * z.max(initial=0.0))).astype(np.float64)
    if not starts.any():
        return None
    visits = _visits(segregation, starts)
    flows, cut = _flows_out(segregation, visits), visits[dead_end_rows(segregation)].sum()
    if not (flows.any() or cut):
        return None
    used = np.flatnonzero(flows).astype(np.int32)
    returns = return_chances(catalogue, used)
    known = ~np.isnan(returns)
    rate = float(np.average(returns[known], weights=flows[used[known]])) if known.any() else None

    # Follow the viewers who stay on neutral items, and apart those who have met only labelled ones.
    labelled = ~np.isnan(catalogue.labels)
    ends = listless(catalogue, np.arange(len(catalogue), dtype=np.int32))
    neutral, clean = (1 - catalogue.harm) * (1 - catalogue.model.stop), flows * labelled
    at_dead_ends = out = out_clean = 0.0
    for _ in range(transitions.escape - 1):
        at_dead_ends, out_clean = (
            at_dead_ends + flows[ends].sum(),
            out_clean + clean[ends].sum(),
        )
        flows, clean = (
            after_click(catalogue, flows) * neutral,
            after_click(catalogue, clean) * neutral,
        )
        clean *= labelled
    out, out_clean = at_dead_ends + flows.sum(), out_clean + clean.sum()
    if transitions.escape == 1:
        at_dead_ends = flows[ends].sum()
    return Exits(
        return_rate=rate,
        unlabelled_share=max(float(1 - out_clean / out), 0.0) if out else 0.0,
        listless_share=float((at_dead_ends + cut) / (out + cut)) if out or cut else 0.0,
    )


def after_click(catalogue: Catalogue, flows: Floats) -> Floats:
    """Where viewers are after one click, given how many are at each item."""
    arrived = np.zeros(len(flows))
    items = np.flatnonzero(flows > _NEGLIGIBLE * flows.sum()).astype(np.int32)
    for block in blocks(len(items)):
        targets, chances = Onward.of(catalogue, items[block])
        np.add.at(arrived, targets.ravel(), (flows[items[block], None] * chances).ravel())
    return arrived
