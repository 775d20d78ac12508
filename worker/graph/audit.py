"""Recording who did what to a graph, and why."""

import getpass
import socket
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.ingest.editor import HarmChange
from offramp.connector.store.records import Action
from offramp.connector.store.state import Notices
from offramp.engine.labels.harm import Verdict

_CAUSES = {"expiry": "A verdict expired.", "rules": "The reviewers or the categories changed."}


def this_user() -> str:
    """Who runs this process, as user@host."""
    with suppress(KeyError, OSError):  # A container's user may have no name.
        return f"{getpass.getuser()}@{socket.gethostname()}"
    return socket.gethostname()


class Audit:
    """Collects the actions of one cycle, for its commit."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._unwritten: list[Action] = []
        self._relabellings: list[Action] = []

    def record(self, now: float, action: str, detail: str, **more: Any) -> None:
        """`more` are further fields of an Action. By default it is this process that acted."""
        more["by"] = more.get("by") or this_user()
        self._unwritten.append(
            Action(id=uuid.uuid4().hex, at=now, action=action, detail=detail, **more)
        )

    def record_harms(self, now: float, graph: Graph, harms: Mapping[int, HarmChange]) -> None:
        """Record each change of label that changes the harm which the model sees."""
        model = graph.catalogue.model
        labels = np.array([change[:2] for change in harms.values()], float).reshape(-1, 2)
        moved = np.not_equal(*model.harm(labels).T).tolist()
        for item, (before, after, cause) in compress(harms.items(), moved):
            name, verdict = graph.catalogue.ids[item], cause if isinstance(cause, Verdict) else None
            by, why = (verdict.labeller, verdict.reason) if verdict else ("", _CAUSES[str(cause)])
            category = (
                f", by a verdict on {verdict.category}" if verdict and verdict.category else ""
            )
            moves = f"from {_grade(before)} to {_grade(after)}"
            action = Action(
                id=uuid.uuid4().hex,
                at=now,
                action="harm",
                by=by or ("a labeller with no name" if verdict else "Offramp"),
                reason=why,
                item=name,
                detail=f"The harm of {name!r} went {moves}{category}.",
            )
            reviewed = verdict and graph.rules.is_reviewer(verdict.labeller)
            (self._unwritten if reviewed else self._relabellings).append(action)

    def take_unwritten(self) -> tuple[list[Action], list[Action]]:
        """The actions to keep for good, and the changes of harm that no reviewer made."""
        taken, self._unwritten, self._relabellings = (self._unwritten, self._relabellings), [], []
        return taken

    def record_settings(
        self, now: float, changed: Sequence[tuple[str, str, str]], policy: dict[str, Any]
    ) -> None:
        """Record and announce these changes of settings, each a name, its old value and its new."""
        if changed:
            text = ", ".join(f"{name} from {before} to {after}" for name, before, after in changed)
            self.record(now, "settings", f"Changed {text}.", policy=policy)
            self.announce(f"{this_user()} changed {text}.")

    def announce(self, text: str) -> None:
        """Have the next cycle raise `settings_changed`. Until then the text waits in the state."""
        notices = self._notices
        notices.settings_change = f"{notices.settings_change or ''} {text}".strip()[-2000:]


def _grade(label: float | None) -> str:
    return "no label" if label is None else f"{label:g}"
