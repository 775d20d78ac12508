"""Compiling the kernels ahead of their use: `python -m offramp.engine.warm_up`."""

from offramp.engine.datasets.generator import generate
from offramp.engine.linalg.compiled import always_compile
from offramp.engine.linalg.locality import local_order
from offramp.engine.planners.plans import plan
from offramp.engine.planners.surplus import give_back
from offramp.engine.policy.model import Model
from offramp.engine.scoring.segregation import Segregation

ITEMS = 6000
"""Enough for the kernels that only larger graphs use."""


def warm_up() -> None:
    """Compile what scoring, planning and following changes need, and keep it on disk."""
    always_compile()
    graph = generate("news", ITEMS)
    trapped = int(graph.harm.argmax())
    for model in Model(), Model(escape=3), Model(reorder=True, rewire_from="any"):
        segregation = Segregation(graph.upstream_copy(model))
        budget = segregation.max_outside_traps / 2
        plan(segregation, budget=budget, max_relevance_loss=0.005)
        give_back(segregation, budget)
        segregation.catalogue.delete(trapped)
        segregation.refresh()
    # A closed trap of two items, and an item that no ranking names.
    other = graph.item("in a trap")
    graph.set_label(other, 1)
    graph.set_ranking(other, [trapped], [1.0])
    graph.set_ranking(trapped, [other], [1.0])
    graph.set_label(graph.item("unnamed"), 0)
    plan(segregation := Segregation(graph), k=3, strategy="greedy")
    local_order(segregation.walk, least_rows=0)


if __name__ == "__main__":
    warm_up()
