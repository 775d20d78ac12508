"""One policy is stored with the graph. Each writer inherits from it, and a pin holds all of it."""

import pytest

from offramp.connector.graph import Graph
from offramp.connector.store.state import Governance
from offramp.engine.datasets.generator import generate
from offramp.engine.policy.policy import SETTINGS
from offramp.worker.commands.types import Pause, Resume
from offramp.worker.config import stored_policy
from offramp.worker.config.settings import GraphSettings
from offramp.worker.runtime.connection import database_of
from offramp.worker.runtime.requests import ask
from offramp.worker.runtime.standby import Standby
from tests.commands import offramp
from tests.live import eventually
from tests.toys import write_graph
from tests.worker.harness import Harness, clique, cliques

STORED = {"budget": 8, "mode": "propose", "max_active": 5, "slots": 3, "reviewers": "appeals"}


def stored(**settings):
    return Governance(policy=stored_policy.for_worker(GraphSettings(**settings), Governance()))


@pytest.mark.parametrize(
    ("rule", "given", "expected"),
    [
        ("for_worker", {"budget": 9}, (9, "enforce", None, 3, ["appeals"])),
        ("for_sync", {}, (8, "propose", 5, 3, ["appeals"])),
        ("for_sync", {"max_active": "none", "slots": 4}, (8, "propose", None, 4, ["appeals"])),
        ("for_command", {"budget": 9, "slots": 4}, (8, "propose", 5, 3, ["appeals"])),
    ],
)
def test_what_each_writer_inherits(rule, given, expected):
    values = getattr(stored_policy, rule)(GraphSettings(**given), stored(**STORED))
    assert tuple(values[name] for name in STORED) == expected
    assert values.keys() >= SETTINGS.keys()


def test_a_share_that_an_operator_chose_counts_until_the_workers_own_setting_changes():
    def share(harness):
        return harness.live.policy.max_relevance_loss

    harness = Harness(max_relevance_loss=0.01)
    harness.send()
    assert "from 0.01 to 0.02" in harness.ask("spend", share=0.02, by="ana")["detail"]
    assert share(harness) == share(Harness(harness.store, max_relevance_loss=0.01)) == 0.02
    assert share(Harness(harness.store, max_relevance_loss=0.03)) == 0.03
    assert harness.store.actions[-1].policy["max_relevance_loss"] == 0.02
    assert "below 1" in harness.ask("spend", share=2)["refused"] and share(harness) == 0.02
    harness.ask("pin")
    assert "pinned" in harness.ask("spend", share=0.05)["refused"]
    harness.ask("unpin")
    harness.ask("spend", share=None)
    assert share(harness) == 0.01


def test_a_barred_spare_leaves_every_list_and_stays_barred():
    harness = Harness()
    harness.send(*clique("h"))
    assert {active.added for active in harness.rewirings().values()} == {"n1"}
    harness.ask("bar", item="n1")
    for each in harness, Harness(harness.store):
        assert {active.added for active in each.rewirings().values()} == {"n2"}
    assert "no item" in harness.ask("bar", item="nobody")["refused"]
    assert "refused" not in harness.ask("bar", item="n1", lift=True)
    assert not harness.catalogue.barred.any()


def test_a_sync_with_no_flags_keeps_every_stored_limit(site, tmp_path):
    files = tmp_path / "items.csv", tmp_path / "edges.csv"
    write_graph(Graph(generate("news", 200)), *files)
    limits = "--max-relevance-loss", 0.0005, "--max-per-hour", 900, "--barred-spares", "7"
    first = offramp("sync", *files, "--exposure-budget", 0.1, *limits, "--json", status=3).json
    again = offramp("sync", *files, "--json", status=3).json
    assert again["policy"] == first["policy"] and again["policy"]["barred_spares"] == ["7"]
    assert 0 < again["relevance_lost"] <= 0.0005
    offramp("pin")
    assert "max_per_hour 900, not 5" in offramp("sync", *files, "--max-per-hour", 5, status=2).err


def test_a_standby_says_at_once_that_it_differs_from_a_new_pin(site, caplog):
    site.load(cliques("h"))
    with database_of(site.settings()) as database:
        standby = Standby(site.settings(budget=8), database)
        standby.start()
        try:
            offramp("pin", "--mode", "enforce", "--budget", 8, "--max-active", 3)
            eventually(lambda: not standby.ready)
            assert "pinned to max_active 3, not none" in caplog.text
            offramp("unpin")
            eventually(lambda: standby.ready)
        finally:
            standby.hand_over()


def test_a_command_that_is_sent_twice_under_one_id_is_carried_out_once(site):
    site.load(cliques("h"))
    first = ask(site.settings(), Pause(by="ana"), once="form-1")
    ask(site.settings(), Resume(by="ben"))
    assert ask(site.settings(), Pause(by="ana"), once="form-1") == first
    actions = offramp("audit", "--json").json["actions"]
    assert [a["action"] for a in actions] == ["load", "pause", "resume"]
    assert not site.state()["paused"]
