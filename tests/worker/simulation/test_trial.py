"""A plan that goes through the real re-ranker does to simulated viewers what the model says."""

from pathlib import Path

from offramp import api
from offramp.connector.ingest.files import read_graph
from offramp.engine import Model
from offramp.worker.simulation.trial import simulate_trial
from tests.commands import offramp

FILES = [Path(__file__).parents[3] / "examples" / f"{name}.csv" for name in ("items", "edges")]


def test_the_trial_finds_the_effect_that_the_plan_stated(tmp_path):
    flags = "--reorder --rewire-from any --max-relevance-loss 0.02 --visit-length 6 --holdout 0.3"
    penalties = tmp_path / "penalties.json"
    plan = offramp("plan", *FILES, *flags.split(), "--penalties-out", penalties, "--json").json
    site = read_graph(*FILES, Model(visit_length=6)).catalogue
    log = simulate_trial(site, api.Reranker.load(penalties), 500)
    trial = api.experiment(FILES[0], log, holdout=0.3, predicted=plan)
    harm = trial.effects["exposure"]
    assert harm.low < trial.predicted < harm.high < 0 and not trial.effects["views"].direction
