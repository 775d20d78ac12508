"""From a worker on real servers to a re-ranker that follows its topic."""

from contextlib import closing

import numpy as np

from offramp.api import Reranker
from offramp.connector.graph import Graph
from offramp.engine import generate
from tests.commands import offramp
from tests.live import eventually, label

FLAGS = "--reorder", "--rewire-from", "any", "--max-relevance-loss", 0.01, "--holdout", 0.5


def cost(lists, rankings, penalties):
    """The sum over all lists of the mean penalty of a click, less their nDCG."""
    weights, total = 1 / (1 + np.log2(np.arange(2, 12))), 0.0
    for source, served in lists.items():
        scores = dict(rankings[source])
        ndcg = weights @ [scores[item] for item in served] / (weights @ list(scores.values())[:10])
        total += weights @ [penalties[item] for item in served] / weights.sum() - ndcg
    return total


def test_lists_labels_and_operators_commands_reach_the_reranker(site, monkeypatch):
    monkeypatch.setenv("OFFRAMP_PENALTIES_TOPIC", f"{site.topic}.penalties")
    site.load(Graph(catalogue := generate("news", 200)))
    site.run(*FLAGS, status=None)
    rankings = {
        name: list(zip(catalogue.ids.names(targets), scores, strict=True))
        for item, name in enumerate(catalogue.ids)
        for targets, scores in [catalogue.rankings.get(item)]
    }

    def lists(**more):
        return {u: reranker.rerank(ranked, u, **more).items[:10] for u, ranked in rankings.items()}

    def mode_becomes(mode):
        eventually(lambda: reranker.constants.mode == mode)

    upstream = {u: [item for item, _ in ranked[:10]] for u, ranked in rankings.items()}
    with closing(Reranker.follow(wait=90)) as reranker:
        mode_becomes("enforce")
        rows = site.cypher(f"MATCH (i:Item) RETURN i.id, i.offramp_penalty{site.suffix}")
        penalties, ours, served = dict(row.values() for row in rows), lists(), site.served()
        # The worker leaves a list alone whose gain is not worth a write.
        best, stored, plain = (cost(each, rankings, penalties) for each in (ours, served, upstream))
        assert sum(ours[u] == served[u] for u in served) > 0.8 * len(served)
        assert 0 <= stored - best < 0.02 * (plain - best)
        held_out = next(viewer for viewer in range(99) if reranker.arm(viewer) == "holdout")
        assert lists(viewer=held_out) == upstream

        tied = [(name, 1.0) for item, name in enumerate(catalogue.ids) if not catalogue.harm[item]]
        first = reranker.rerank(tied).items[0]
        site.publish(label(first, True))
        site.run(*FLAGS, status=None)
        eventually(lambda: reranker.rerank(tied).items[0] != first)

        for command, mode in (["pause"], "paused"), (["resume"], "enforce"):
            offramp(*command)
            mode_becomes(mode)
        offramp("rollback", "--all")
        mode_becomes("paused")
        assert lists() == site.served() == upstream
        offramp("resume")
        site.run(*FLAGS, "--mode", "observe", status=None)
        mode_becomes("observe")
