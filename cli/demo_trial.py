"""The demo's last part: simulated viewers go through the re-ranker, and their log is analysed."""

import tempfile
from pathlib import Path
from typing import NamedTuple

from offramp.api.reranking import Reranker
from offramp.connector.export.plans import write_penalties
from offramp.connector.ingest.views.analyses import calibration_of, trial_of, visits_of
from offramp.connector.ingest.views.log import LogSource
from offramp.engine.evidence.calibration import Calibration
from offramp.engine.evidence.trial import Trial
from offramp.engine.evidence.visits import VisitReport
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.policy import Policy
from offramp.worker.simulation.trial import simulate_trial

VIEWERS = 600
HOLDOUT = 0.5


class Findings(NamedTuple):
    """What `offramp visits`, `calibrate` and `experiment` find. The first two read the holdout."""

    visits: VisitReport
    calibration: Calibration
    experiment: Trial


def run_trial(planned: Catalogue, predicted: float | None, seed: int) -> Findings:
    """Serve a reordered catalogue's penalties. `predicted` is the plan's change of exposure."""
    with tempfile.TemporaryDirectory() as folder:
        write_penalties(planned, Policy(holdout=HOLDOUT), path := Path(folder, "penalties.json"))
        reranker = Reranker.load(path)
    log = simulate_trial(planned, reranker, VIEWERS, seed)
    return Findings(
        visits_of(planned, LogSource(log.filter(arm="holdout"))),
        calibration_of(planned.upstream_copy(), LogSource(log)),
        trial_of(planned, LogSource(log), HOLDOUT, predicted),
    )
