"""Opening the closed traps that span blocks, and steering walks clear of those that stay closed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import REWIRINGS, Block, BlockGraph
from offramp.connector.spark.planning.rewirings import NewLists, replaced
from offramp.connector.spark.rounds import BlockMessage, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.segregation import Walks
from offramp.connector.spark.scoring.traps import MOST_ROUNDS, NO_TRAP, Traps, too_many_rounds
from offramp.engine.arrays import Mask
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Swaps

_MOST_ATTEMPTS = 20
_OFFERS = pl.Schema([("trap", int), ("flow", float), *REWIRINGS.items()])


@dataclass
class _Doomed:
    """The states from which every plan leaves a path into a closed trap."""

    states: Mask


def deal_with_traps(graph: BlockGraph, rewirings: pl.DataFrame) -> Walks:
    """The chain with these rewirings, and with those that the closed traps call for.

    Where walks go on through a spare, opening one trap can give the next a way out.
    """
    walks = Walks.of(graph, rewirings)
    for _ in range(_MOST_ATTEMPTS):
        if not walks.traps:
            break
        work = partial(_offer, rewirings=rewirings)
        opened = walks.traps.then(work, graph.blocks, walks.chains).reports(_best_offers)
        if len(opened):
            rewirings = pl.concat([rewirings, opened])
        elif len((steered := _steer(walks)).sources):
            rewirings = replaced(rewirings, steered)
        else:
            break
        walks.chains.release()
        walks = Walks.of(graph, rewirings)
    return walks


def on_click(block: Block, states: Mask) -> Mask:
    """For each item: whether a click on it from a harmful one leads to a marked item and run."""
    return np.where(block.harm == 1, states[:, 0], states[:, min(1, states.shape[1] - 1)])


def _offer(task: Task, rewirings: pl.DataFrame) -> Iterator[BlockMessage]:
    """For each trap, an allowed rewiring of this block's member that is clicked on most."""
    block, chain, traps = task.get(Block), task.get(Chain), task.get(Traps)
    catalogue, stuck = block.catalogue(rewirings), on_click(block, chain.by_item(traps.stuck))
    numbers = chain.by_item(traps.trap, NO_TRAP)[:, 0]
    flows = chain.by_item((traps.trap != NO_TRAP) @ chain.inner.matrix())[:, 0]
    members = np.flatnonzero(numbers != NO_TRAP)
    offers: dict[int, tuple[object, ...]] = {}
    for source in members[np.argsort(-flows[members], kind="stable")].tolist():
        if (trap := int(numbers[source])) not in offers and (
            found := _way_out(catalogue, source, stuck)
        ):
            offers[trap] = trap, flows[source], *catalogue.ids.names((source, *found))
    yield report(pl.DataFrame(list(offers.values()), _OFFERS, orient="row"))


def _way_out(catalogue: Catalogue, source: int, stuck: Mask) -> tuple[int, int] | None:
    choices, used = catalogue.choices(source), catalogue.swaps(source).values()
    added = next((w for w in choices.spares if not stuck[w] and w not in used), None)
    if added is not None:
        for removed, chance in zip(choices.upstream, catalogue.probabilities(source), strict=True):
            if chance > 0 and not catalogue.refusal(source, removed, added):
                return removed, added
    return None


def _best_offers(offers: list[pl.DataFrame]) -> pl.DataFrame:
    best = pl.concat(offers).sort("flow", "source", descending=True)
    return best.filter(pl.col("trap").is_first_distinct()).select(*REWIRINGS)


def _steer(walks: Walks) -> NewLists:
    """Rewire every link to a doomed state. A list where that cannot be done is doomed too."""
    assert walks.traps
    state = walks.traps
    for _ in range(MOST_ROUNDS):
        work = partial(_avoid, rewirings=walks.rewirings)
        state = state.then(work, walks.graph.blocks, walks.chains)
        changed, lists = zip(*state.reports(), strict=True)
        if not any(changed):
            return NewLists.total(list(lists))
    raise too_many_rounds("Steering clear of the closed traps")


def _avoid(task: Task, rewirings: pl.DataFrame | None) -> Iterator[BlockMessage]:
    block, chain, earlier = task.get(Block), task.get(Chain), task.find(_Doomed)
    own, doomed = len(chain), np.zeros(chain.size, bool)
    if earlier:
        doomed[:] = earlier.states
        chain.halo.fill_ghosts(doomed, task)
    else:
        doomed[:own] = task.get(Traps).trap != NO_TRAP
    catalogue, links = block.catalogue(rewirings), chain.links()
    items = chain.by_state(np.arange(1.0, len(block) + 1)).astype(int) - 1
    while True:
        avoided, lists, lost = on_click(block, chain.by_item(doomed)), {}, []
        for state in np.flatnonzero((links @ doomed > 0) & ~doomed).tolist():
            source = int(items[state])
            if source >= 0 and (swaps := _clear_of(catalogue, source, avoided)):
                lists[source] = swaps
            else:
                lost.append(state)
        if not lost:
            break
        doomed[lost] = True
    changed = not earlier or (doomed[:own] != earlier.states[:own]).any()
    yield task.keep(_Doomed(doomed))
    yield from chain.halo.to_ghosts(doomed)
    yield report((changed, NewLists.of(catalogue, lists)))


def _clear_of(catalogue: Catalogue, source: int, avoided: Mask) -> Swaps | None:
    """Rewirings that leave no avoided item in a list, with the best spares in the first slots."""
    choices, chances = catalogue.choices(source), catalogue.probabilities(source)
    removed = [v for v, p in zip(choices.upstream, chances, strict=True) if avoided[v] and p > 0]
    spares = [w for w in choices.spares if not avoided[w]]
    if len(spares) < len(removed) or not catalogue.harm[removed].all():
        return None
    swaps = dict(zip(removed, spares, strict=False))
    return choices.cheapest_first(swaps) if choices.keeps_tau(swaps) else None
