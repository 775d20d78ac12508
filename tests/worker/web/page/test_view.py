import pytest

from offramp.connector.graph import Graph
from offramp.engine import Segregation, plan
from offramp.engine.datasets.generator import generate
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.web.page import render
from offramp.worker.web.page.plans import plan_view
from tests.toys import toy
from tests.worker.web.page.views import opened, trapped, view


def test_the_picture_shows_the_trap_that_was_opened_though_another_is_now_deeper():
    shown = view(opened())
    members = [member.item.id for member in shown.trap.members]
    assert shown.worst[0].item.id == "y"
    assert sorted(members) == ["a", "b", "c"]
    exits = {(members[e.source], members[e.removed_place], e.added.id) for e in shown.trap.exits}
    assert exits == {("a", "b", "n"), ("b", "c", "n")}
    assert not shown.trap.closed


def test_a_closed_trap_goes_before_one_that_was_opened():
    graph = opened()
    graph.catalogue.set_ranking(x := graph.catalogue.item("x"), [x], [1.0])
    trap = view(graph).trap
    assert (trap.closed, trap.size, trap.exits) == (True, 1, ())


def test_a_large_trap_still_shows_its_exit():
    names = [f"h{n}" for n in range(200)]
    rankings = {name: [names[n - 1], names[n - 7], "out"] for n, name in enumerate(names)}
    catalogue = toy(" ".join(names), rankings, slots=2)
    catalogue.rewire(150, 149)
    trap = view(Graph(catalogue)).trap
    assert [trap.members[exit.source].item.id for exit in trap.exits] == ["h150"]


def test_the_distribution_counts_every_harmful_item_once():
    distribution = view(trapped()).distribution
    assert (sum(distribution.counts), distribution.infinite) == (2, 3)


def test_a_view_does_not_follow_the_catalogue():
    graph = opened()
    shown = view(graph)
    before = render(shown)
    graph.catalogue.delete(0)
    assert render(shown) == before
    assert render(view(graph)) != before


def test_open_alerts_come_before_newer_resolved_ones():
    def alert(incident, at, status="firing"):
        return Alert(incident=incident, graph="news", kind="lag", at=at, status=status)

    shown = view(opened(), alerts=[alert("1", 1), alert("2", 2), alert("2", 3, "resolved")])
    assert [alert.incident for alert in shown.alerts] == ["1", "2"]
    assert shown.open_alerts == 1


@pytest.mark.parametrize("k", [0, 7, 130])
def test_a_plans_view_follows_the_plan_and_leaves_it_in_place(k):
    graph = Graph(generate("news", 1_000, seed=1))
    segregation = Segregation(graph.catalogue)
    made = plan(segregation, k=k, strategy="random", with_floor=False)
    rewirings = set(graph.catalogue.rewirings())
    shown = plan_view(graph, segregation, made, "news")
    assert set(graph.catalogue.rewirings()) == rewirings
    assert sum(point.rewired for point in shown.points) == len(rewirings) == k
    ends = shown.points[0].max_segregation, shown.points[-1].max_segregation
    assert ends == pytest.approx((made.before.max_segregation, made.after.max_segregation), 1e-5)
    assert [row.source.id for row in shown.changes] == [s.source for s in made.rewirings[:15]]
