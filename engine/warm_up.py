"""Compiling the kernels ahead of their use: `python -m offramp.engine.warm_up`."""

from offramp.engine.datasets.generator import generate
from offramp.engine.linalg.compiled import always_compile
from offramp.engine.planners.plans import plan
from offramp.engine.policy.model import Model
from offramp.engine.scoring.segregation import Segregation

ITEMS = 1200
"""Enough for the kernels that only larger graphs use."""


def warm_up() -> None:
    """Compile what scoring, planning and following changes need, and keep it on disk."""
    always_compile()
    graph = generate("news", ITEMS)
    for model in Model(), Model(escape=3), Model(reorder=True, rewire_from="any"):
        segregation = Segregation(graph.upstream_copy(model))
        budget = segregation.max_outside_traps / 2
        plan(segregation, budget=budget, max_relevance_loss=0.005)
        segregation.catalogue.delete(int(graph.harm.argmax()))
        segregation.refresh()
    plan(Segregation(graph), k=3, strategy="greedy")


if __name__ == "__main__":
    warm_up()
