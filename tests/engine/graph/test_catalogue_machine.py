"""Any sequence of changes, made to a catalogue and to a twin in plain Python."""

import math

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model

SIZE = 8
items = st.integers(0, SIZE - 1)
rankings = st.lists(st.tuples(items, st.sampled_from([1.0, 0.9, 0.7, 0.3, 0.0])), max_size=9)


class Twin:
    def __init__(self, model):
        self.model, self.rankings, self.labels, self.deleted = model, {}, {}, set()
        self.protected, self.edges, self.barred, self.swaps = set(), set(), set(), {}

    def harmful(self, item):
        label = self.labels.get(item)
        side = self.model.unlabelled == "harmful" if label is None else label >= 0.5
        return side and item not in self.deleted

    def lists(self, item):
        live = [(v, s) for v, s in self.rankings.get(item, {}).items() if v not in self.deleted]
        tail = live[self.model.slots :]
        spares = [(v, s) for v, s in tail if not self.harmful(v) and v not in self.barred]
        return dict(live[: self.model.slots]), dict(sorted(spares, key=lambda e: -e[1]))

    def served(self, item, swaps):
        upstream, spares = self.lists(item)
        return [(swaps[v], spares[swaps[v]]) if v in swaps else (v, s) for v, s in upstream.items()]

    def keeps_tau(self, item, swaps):
        def dcg(entries):
            return sum(s / (1 + math.log2(2 + n)) for n, (_, s) in enumerate(entries))

        return dcg(self.served(item, swaps)) >= self.model.tau * dcg(self.served(item, {})) - 1e-12

    def removable(self, u, v):
        free = not self.protected & {u, v} and (u, v) not in self.edges
        return free and self.harmful(u) and self.harmful(v) and v in self.lists(u)[0]

    def allowed(self):
        return [
            (u, v, w)
            for u in range(SIZE)
            for swaps in [self.swaps.get(u, {})]
            for v in self.lists(u)[0]
            for w in self.lists(u)[1]
            if self.removable(u, v) and v not in swaps and w not in swaps.values()
            if self.keeps_tau(u, swaps | {v: w})
        ]

    def settle(self):
        for u, old in self.swaps.items():
            spares = self.lists(u)[1]
            old = {v: w for v, w in old.items() if self.removable(u, v) and not self.harmful(w)}
            unused = iter([w for w in spares if w not in old.values()])
            pairs = [(v, w if w in spares else next(unused, None)) for v, w in old.items()]
            pairs = [(v, w) for v, w in pairs if w is not None]
            while not self.keeps_tau(u, dict(pairs)):
                pairs.pop()
            self.swaps[u] = dict(pairs)


class Machine(RuleBasedStateMachine):
    @initialize(
        slots=st.integers(1, 3),
        tau=st.sampled_from([0, 0.6, 0.9, 1]),
        unlabelled=st.sampled_from(["neutral", "harmful"]),
        orders=st.lists(st.permutations(range(SIZE)), min_size=4, max_size=4),
    )
    def start(self, slots, tau, unlabelled, orders):
        model = Model(slots=slots, tau=tau, unlabelled=unlabelled)
        self.catalogue, self.twin = Catalogue(model), Twin(model)
        for item in range(SIZE):
            self.label(self.catalogue.item(str(item)), float(item < 4))
        for item, order in enumerate(orders):
            self.send(item, [(v, 1 - rank / 50) for rank, v in enumerate(order)])
        self.journal, self.seen = self.catalogue.watch(), self.snapshot()

    def snapshot(self):
        twin = self.twin
        return [(twin.served(u, twin.swaps.get(u, {})), twin.harmful(u)) for u in range(SIZE)]

    @rule(item=items, ranking=rankings)
    def send(self, item, ranking):
        first = {}
        for target, score in ranking:
            first.setdefault(target, score)
        repeats = self.catalogue.set_ranking(item, [v for v, _ in ranking], [s for _, s in ranking])
        assert repeats == len(ranking) - len(first)
        self.twin.rankings[item] = first
        self.twin.deleted.discard(item)
        self.twin.settle()

    @precondition(lambda self: self.catalogue.rewirings())
    @rule(data=st.data())
    def shuffle_a_rewired_list(self, data):
        item = data.draw(st.sampled_from(self.catalogue.rewirings())).source
        self.send(item, data.draw(st.permutations(list(self.twin.rankings[item].items()))))

    @rule(item=items, harm=st.sampled_from([0, 0.4, 0.5, 1, None]))
    def label(self, item, harm):
        self.catalogue.set_label(item, harm)
        self.twin.labels[item] = harm
        self.twin.settle()

    @rule(item=items)
    def delete(self, item):
        self.catalogue.delete(item)
        self.twin.rankings[item] = {}
        self.twin.deleted.add(item)
        self.twin.settle()

    @rule(
        protected=st.sets(items, max_size=1),
        edges=st.sets(st.tuples(items, items), max_size=3),
        barred=st.sets(items, max_size=2),
    )
    def guard(self, protected, edges, barred):
        pairs = frozenset((str(u), str(v)) for u, v in edges)
        names = frozenset(map(str, protected)), frozenset(map(str, barred))
        self.catalogue.protect(Guard(items=names[0], edges=pairs, spares=names[1]))
        self.twin.protected, self.twin.edges, self.twin.barred = protected, edges, barred
        self.twin.settle()

    @precondition(lambda self: self.twin.allowed())
    @rule(data=st.data(), count=st.integers(1, 4))
    def rewire(self, data, count):
        while count and (allowed := self.twin.allowed()):
            u, v, w = data.draw(st.sampled_from(allowed))
            self.catalogue.rewire(u, v, w)
            self.twin.swaps.setdefault(u, {})[v] = w
            count -= 1

    @precondition(lambda self: self.catalogue.rewirings())
    @rule(data=st.data())
    def undo(self, data):
        u, v, _ = data.draw(st.sampled_from(self.catalogue.rewirings()))
        self.catalogue.undo(u, v)
        del self.twin.swaps[u][v]
        self.twin.settle()

    @invariant()
    def lists_agree_one_at_a_time_and_in_blocks(self):
        catalogue, twin, everyone = self.catalogue, self.twin, np.arange(SIZE, dtype=np.int32)
        served, spares = catalogue.served_block(everyone), catalogue.spare_block(everyone, 2)
        upstream = catalogue.upstream_block(everyone)[0]
        rewirable = catalogue.rewirable(everyone, upstream)
        for u, (entries, harmful) in enumerate(self.snapshot()):
            assert [entry[:2] for entry in catalogue.served(u)] == entries == row(served, u)
            assert row(spares, u) == list(twin.lists(u)[1].items())[:2]
            assert (catalogue.harm[u] > 0) == harmful
            assert rewirable[u].tolist() == [twin.removable(u, v) for v in upstream[u].tolist()]
            assert catalogue.ndcg(u) >= catalogue.model.tau - 1e-9

    @invariant()
    def the_same_rewirings_are_allowed(self):
        triples = [
            (u, v, w)
            for u in range(SIZE)
            for v in self.twin.lists(u)[0]
            for w in self.twin.rankings[u]
        ]
        allowed = {triple for triple in triples if self.catalogue.refusal(*triple) is None}
        assert allowed == set(self.twin.allowed())

    @invariant()
    def the_journal_misses_no_change(self):
        changes, now = self.journal.take(), self.snapshot()
        assert {u for u in range(SIZE) if now[u][0] != self.seen[u][0]} <= changes.lists
        assert {u for u in range(SIZE) if now[u][1] != self.seen[u][1]} <= changes.labels
        self.seen = now


def row(block, item):
    return [(v, s) for v, s in zip(block[0][item], block[1][item], strict=True) if v >= 0]


TestCatalogue = Machine.TestCase
TestCatalogue.settings = settings(max_examples=60, stateful_step_count=25)
