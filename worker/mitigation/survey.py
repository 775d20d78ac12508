"""The curve of harm against relevance, which an operator asks for before choosing a point on it."""

import threading
from concurrent.futures import Future
from dataclasses import asdict
from typing import Any

from offramp.connector.store.state import Notices
from offramp.engine.errors import OfframpError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import plan
from offramp.engine.results import json_number
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import UNKNOWN_EXPOSURE
from offramp.worker.graph.live import LiveGraph

SHARES = 0.001, 0.0025, 0.005, 0.01, 0.02
Curve = dict[str, Any]
"""`points` as of the time `at`; `started_at` while another is under way; and any `problem`."""


class Surveyor:
    """Plans for several shares on a copy of the graph, in another thread."""

    def __init__(self, live: LiveGraph, notices: Notices) -> None:
        self._live, self._notices = live, notices
        self._job: Future[Curve] | None = None

    @property
    def settled(self) -> bool:
        return self._job is None

    def start(self, now: float) -> dict[str, Any]:
        if self._job:
            raise OfframpError("The curve is being worked out already. Look again in a while.")
        catalogue, budget = self._live.catalogue.upstream_copy(), self._live.policy.budget
        job = self._job = Future[Curve]()

        def run() -> None:
            try:
                job.set_result({"at": now, "points": curve(catalogue, budget)})
            except Exception as error:  # A curve is not worth stopping the worker for.
                known = isinstance(error, OfframpError)
                self._live.log.warning("Could not work out the curve.", exc_info=not known)
                job.set_result({"problem": str(error) if known else "It failed. See the log."})

        # An executor's thread would hold up the exit of the process.
        threading.Thread(target=run, name="survey", daemon=True).start()
        self._notices.curve = self._last() | {"started_at": now}
        return {"detail": "Started to work out the curve of harm against relevance."}

    def collect(self) -> None:
        """Put a finished curve into the state. One that an earlier worker began is given up."""
        if self._job and self._job.done():
            self._notices.curve, self._job = self._last() | self._job.result(), None
        elif not self._job and "started_at" in (self._notices.curve or {}):
            self._notices.curve = self._last() | {"problem": "The worker stopped. Ask again."}

    def _last(self) -> Curve:
        found = self._notices.curve or {}
        return {name: found[name] for name in ("at", "points") if name in found}


def curve(catalogue: Catalogue, budget: float | None) -> list[dict[str, Any]]:
    """The unchanged lists, and then a fresh plan for each share that also keeps Z's budget."""
    before = Segregation(catalogue).score()
    if before.exposure is None:
        raise OfframpError(UNKNOWN_EXPOSURE)
    unchanged = {"share": 0.0, "relevance_lost": 0.0, "exposure": before.exposure, "lists": 0}
    points: list[dict[str, Any]] = [
        unchanged | {"max_segregation": json_number(before.max_segregation)}
    ]
    for share in SHARES:
        trial = catalogue.upstream_copy()
        found = plan(Segregation(trial), budget=budget, max_relevance_loss=share, with_floor=False)
        shifts = asdict(found.views) if found.views else {}
        shifts.pop("gainers", None)
        points.append(
            {
                "share": share,
                "relevance_lost": found.after.relevance_lost or 0.0,
                "exposure": found.after.exposure,
                "max_segregation": json_number(found.after.max_segregation),
                "lists": len(trial.changed_lists()),
                "shifts": shifts or None,
            }
        )
    return points
