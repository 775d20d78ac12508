"""No planner ever breaks a rule, and one that is in the way is named."""

import numpy as np
import pytest

from offramp.engine import STRATEGIES, Guard, Segregation, plan
from offramp.engine.candidates.spares import add_spares
from tests.engine import graphs
from tests.toys import toy

RULES = {
    "spare_matches": "language",
    "never_add": "adult",
    "never_move": "sponsored",
    "barred_labels": "nudity",
}
PLANS = [
    *({"strategy": strategy, "budget": 1.5} for strategy in STRATEGIES),
    {"k": 6, "objective": "total"},
    {"k": 6, "objective": "exposure"},
    {"max_relevance_loss": 0.3},
]


class Site:
    """A random graph with attributes, and the rules written out plainly on what it was told."""

    def __init__(self, seed, **model):
        self.rng = rng = np.random.default_rng(seed)
        self.catalogue = graphs.random_graph(seed, 20, tau=0.3, rewire_from="any", **model)
        self.rules = {setting for setting in RULES if rng.random() < 0.7} or set(RULES)
        self.catalogue.protect(Guard(**{rule: frozenset({RULES[rule]}) for rule in self.rules}))
        self.told, self.marks = {}, {}
        for item in range(20):
            self.describe(item)
            targets = rng.choice(20, 12, replace=False).tolist()
            marks = [
                (None, None, False, True)[rng.choice(4, p=[0.4, 0.3, 0.2, 0.1])] for _ in targets
            ]
            self.marks |= {(item, v): mark for v, mark in zip(targets, marks, strict=True)}
            scores = np.linspace(1, 0.8, 12).tolist()
            self.catalogue.set_ranking(item, targets, scores, marks={"sponsored": marks})

    def describe(self, item):
        def one_of(usual, other):
            return (usual, other, None)[self.rng.choice(3, p=[0.75, 0.15, 0.1])]

        values = {"language": one_of("en", "fr")}
        values |= {"adult": one_of(False, True), "sponsored": one_of(False, True)}
        self.told[item] = values | {"nudity": one_of(0.1, 0.9) or 0}
        self.catalogue.set_attributes(item, values)
        self.catalogue.set_categories(item, {"nudity": self.told[item]["nudity"]})

    def stays(self, u, v):
        said = {self.told[v]["sponsored"], self.marks.get((u, v))} - {None}
        return "never_move" in self.rules and said != {False}

    def refused(self, u, v):
        own, other = self.told[u], self.told[v]
        broken = {
            "spare_matches": not own["language"] or own["language"] != other["language"],
            "never_add": other["adult"] is not False,
            "never_move": self.stays(u, v),
            "barred_labels": other["nudity"] >= 0.5,
        }
        return any(broken[rule] for rule in self.rules)

    def changes(self, catalogue):
        """Check every served list, and count the places that differ from upstream's."""
        count = 0
        for u in range(20):
            upstream = list(catalogue.choices(u).upstream)
            for old, entry in zip(upstream, catalogue.served(u), strict=True):
                if entry.target != old:
                    count += 1
                    assert not self.stays(u, old) and not self.stays(u, entry.target)
                    assert entry.target in upstream or not self.refused(u, entry.target)
        return count


@pytest.mark.parametrize("limits", PLANS, ids=str)
def test_no_swap_planner_breaks_a_rule_and_no_later_change_of_attributes_does(limits):
    changes = 0
    for seed in range(4):
        site = Site(seed, escape=1 + 2 * (seed % 2))
        plan(Segregation(site.catalogue), assess=False, **limits)
        changes += site.changes(site.catalogue)
        for item in site.rng.choice(20, 6).tolist():
            site.describe(item)
            site.changes(site.catalogue)
    assert changes


def test_estimated_spares_obey_the_rules():
    changes = 0
    for seed in range(6):
        site = Site(seed)
        for item in range(20):
            site.catalogue.drop_from_ranking(
                item,
                ~np.isin(
                    range(20), site.catalogue.rankings.get(item)[0][: site.catalogue.model.slots]
                ),
            )
        kept = {(u, v) for u in range(20) for v in site.catalogue.choices(u).upstream}
        site.marks = {entry: site.marks[entry] for entry in kept}
        fuller, _ = add_spares(site.catalogue)
        plan(Segregation(fuller), budget=1.5, assess=False)
        changes += site.changes(fuller)
    assert changes


@pytest.mark.parametrize(
    ("lists", "cause"), [({"a": "bx", "b": "ax"}, "trap"), ({"a": "bx", "b": "x"}, "floor")]
)
def test_a_shortfall_names_the_rule_that_is_in_the_way(lists, cause):
    catalogue = toy("a b", lists, slots=1)
    catalogue.load_attribute("language", ["en"] * 3)
    catalogue.protect(Guard(never_add=frozenset({"adult"}), spare_matches=frozenset({"language"})))
    missed = plan(Segregation(catalogue), budget=1.5).shortfall
    assert missed.cause == cause
    assert "The rule never_add=adult (no value for 3 of 3 items) is in the way." in missed.message


@pytest.mark.parametrize("limits", [{"budget": 2}, {"max_relevance_loss": 0.05}], ids=str)
@pytest.mark.parametrize("strategy", ["smooth", "demote"])
def test_reordering_breaks_no_rule_either(strategy, limits):
    changes = 0
    for seed in range(4):
        site = Site(seed, reorder=True, lean=1 + seed % 2)
        plan(Segregation(site.catalogue), assess=False, strategy=strategy, **limits)
        changes += site.changes(site.catalogue)
        for item in site.rng.choice(20, 6).tolist():
            site.describe(item)
            site.changes(site.catalogue)
    assert changes
