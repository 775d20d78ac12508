"""Whatever happens to a graph, an all-clear is true of the lists that viewers get."""

import random

import pytest

from offramp.connector.ingest.edits import RankingEdit
from offramp.connector.ingest.events.batch import Batch
from offramp.engine import generate
from offramp.engine.scoring import exposure as scoring
from offramp.worker.commands.types import SyncPart
from offramp.worker.config.stored_policy import for_sync
from offramp.worker.mitigation import assessor, jobs
from offramp.worker.monitoring import clearance as clearing
from offramp.worker.monitoring import doubts
from offramp.worker.monitoring.clearance import Surroundings, clearance
from offramp.worker.pipeline.cycle import Duty, Pipeline
from tests.live import label
from tests.worker.harness import Harness
from tests.worker.mitigation.site_model import RelayedStore, SiteModel

SEEDS, STEPS = range(8), 24


class History:
    """Random events, restarts, syncs and commands. `worker` is None while none runs."""

    def __init__(self, seed):
        self.rng, self.reorder, self.now = random.Random(seed), seed % 2 == 1, 1_800_000_000.0
        catalogue = generate("news", 120, seed=seed)
        self.site, self.store = SiteModel(catalogue), RelayedStore(catalogue)
        self.z, self.exposure, _ = self.site.solve({})
        self.all_clears = 0
        self.restart()
        self.worker.ask("acknowledge", kind="thin_all_clear")

    def run(self):
        steps = [self.events] * 5 + [self.wait] * 3 + [self.restart, self.sync, self.command]
        for _ in range(STEPS):
            self.rng.choice(steps)() if self.worker else self.restart()
            self.check()
        return self.all_clears

    def restart(self):
        """The last worker is killed, with whatever it had only in memory."""
        pick = self.rng.choice
        self.worker = Harness(
            self.store,
            now=self.now,
            in_background=self.rng.random() < 0.6,
            slots=10,
            served_topic="served",
            reorder=self.reorder,
            mode=pick(["enforce"] * 4 + ["propose", "observe"]),
            budget=round(pick([0.8, 3]) * self.z + 1),
            exposure_budget=pick([None, *(round(f * self.exposure, 2) for f in (0.9, 1.03, 1.03))]),
            max_relevance_loss=pick([None, 0.001, 0.004]),
            **pick([{}, {}, {"max_per_plan": 20}, {"max_per_hour": 40}, {"max_active": 30}]),
        )
        self.cycle()

    def cycle(self, *events, after=2):
        self.worker.send(*self.site.take(*events), after=after)
        self.now = self.worker.now
        self.store.relay()
        self.check()

    def events(self):
        rng, site = self.rng, self.site
        makers = (
            lambda: site.retrained(rng, rng.choice([0.02, 1])),
            lambda: site.ways_in(rng, rng.choice([0.02, 0.3])),
            lambda: site.trap(rng),
            lambda: site.with_worse_spares(0.96),
            lambda: [label(rng.choice(list(site.rankings)), rng.random() < 0.5)],
            lambda: [label(f"elsewhere-{rng.random()}", False) for _ in range(40)],
        )
        self.cycle(*rng.choice(makers)())

    def wait(self):
        for _ in range(3):
            self.cycle(after=self.rng.choice([2, 70, 4000]))

    def sync(self):
        """With no worker. It may be killed after any commit, before or after that was relayed."""
        settings, self.worker, rng = self.worker.settings, None, self.rng
        pipeline = Pipeline.open(self.store, settings, for_sync).take_up(Duty())
        events, killed_after = list(self.site.retrained(rng, noise=0.1)), rng.randrange(1, 5)
        for number, part in enumerate([events[:60], events[60:]][:killed_after]):
            self.site.take(*part)
            ranked = ((e["item"], self.site.rankings[e["item"]]) for e in part)
            edits = [
                RankingEdit(item=u, targets=list(r), scores=list(r.values())) for u, r in ranked
            ]
            ends = {"first": number == 0, "last": number == 1}
            self.now += 1
            pipeline.cycle(
                Batch(), self.now, SyncPart(edits=edits, harmful_labels=[], summary="", **ends)
            )
        if killed_after > 3:
            self.store.relay()

    def command(self):
        action = self.rng.choice(["approve", "approve", "reject", "rollback", "resume", "spend"])
        arguments = {"share": self.rng.choice([0.0005, 0.003])} if action == "spend" else {}
        answer = self.worker.ask(action, **arguments)
        self.now = self.worker.now
        self.store.relay()
        self.check(claimed=answer.get("all_clear"))
        if action == "rollback":
            self.worker.ask("resume")
            self.store.relay()

    def check(self, claimed=False):
        state, waited = self.store.state(), 0.0 if self.store.outbox else None
        policy, measures = state.governance.policy, state.measures
        around = Surroundings(worker=self.worker is not None, outbox_seconds=waited)
        if policy["max_per_hour"] and self.worker:
            made = sum(
                c.reading.rewired for c in self.worker.cycles if c.reading.at > self.now - 3600
            )
            assert self.reorder or made <= policy["max_per_hour"]
        if not (claimed or clearance(state, around).all_clear):
            return
        self.all_clears += 1
        z, exposure, lost = self.site.solve(self.store.topic)
        assert z == pytest.approx(state.scores.max_segregation, rel=1e-4) and z <= policy["budget"]
        assert exposure <= (policy["exposure_budget"] or exposure) + 1e-6
        assert lost <= (policy["max_relevance_loss"] or lost) + 1e-8
        held = policy["exposure_budget"] or policy["max_relevance_loss"]
        if held and not measures.exposure_outdated:
            stated = measures.exposure, measures.relevance_lost
            assert (exposure, lost) == pytest.approx(stated, rel=1e-4, abs=1e-8)


@pytest.fixture(autouse=True)
def slow_solves(monkeypatch):
    """As on a large graph, a worker's solves end only after the cycle that began them."""

    def done(job):
        job.result()
        job.looks, job.seconds = getattr(job, "looks", 0) + 1, 0.01
        return job.looks > 1 or not job.in_background

    monkeypatch.setattr(assessor, "QUICK_SECONDS", 0)
    monkeypatch.setattr(jobs.Job, "done", property(done))


@pytest.mark.parametrize("seed", SEEDS)
def test_an_independent_solve_agrees_with_every_all_clear(seed):
    assert History(seed).run() > 0


def without_check(name):
    return doubts, "_CHECKS", [check for check in doubts._CHECKS if check.__name__ != name]


def with_the_outbox_unseen():
    seen = clearing._seen_from_outside
    return (
        clearing,
        "_seen_from_outside",
        lambda state, around, most: seen(state, Surroundings(worker=around.worker), most),
    )


FIXES_UNDONE = {
    "outdated exposure": lambda: without_check("_outdated_exposure"),
    "exceeded cap": lambda: without_check("_over_relevance_cap"),
    "unsent lists": with_the_outbox_unseen,
    "diluted exposure": lambda: (scoring, "in_graph", lambda catalogue: ~catalogue.deleted),
}


@pytest.mark.parametrize("fault", FIXES_UNDONE)
def test_it_finds_each_fault_whose_fix_is_undone(monkeypatch, fault):
    monkeypatch.setattr(*FIXES_UNDONE[fault]())
    with pytest.raises(AssertionError):
        all(History(seed).run() >= 0 for seed in SEEDS)
