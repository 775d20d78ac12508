"""Recording who did what to a graph, and why."""

import getpass
import socket
import uuid
from contextlib import suppress
from typing import Any

from offramp.connector.store.records import Action
from offramp.connector.store.state import State
from offramp.worker.config.pins import Policy, differences


def this_user() -> str:
    """Who runs this process, as user@host."""
    with suppress(KeyError, OSError):  # A container's user may have no name.
        return f"{getpass.getuser()}@{socket.gethostname()}"
    return socket.gethostname()


class Audit:
    """Collects the actions of one cycle, for its commit."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._unwritten: list[Action] = []

    def record(self, now: float, action: str, detail: str, **more: Any) -> None:
        """`more` are further fields of an Action. By default it is this process that acted."""
        more["by"] = more.get("by") or this_user()
        self._unwritten.append(
            Action(id=uuid.uuid4().hex, at=now, action=action, detail=detail, **more)
        )

    def take_unwritten(self) -> list[Action]:
        actions, self._unwritten = self._unwritten, []
        return actions

    def record_settings(self, now: float, old: Policy, new: Policy) -> None:
        """Record and announce a change of the mode, the budget or the model, if there is one."""
        if found := differences(old, new):
            text = ", ".join(f"{name} from {before} to {after}" for name, before, after in found)
            self.record(now, "settings", f"Changed {text}.")
            self.announce(f"{this_user()} changed {text}.")

    def announce(self, text: str) -> None:
        """Have the next cycle raise `settings_changed`. Until then the text waits in the state."""
        self._state.settings_change = f"{self._state.settings_change or ''} {text}".strip()[-2000:]

    def take_announcement(self) -> str | None:
        text, self._state.settings_change = self._state.settings_change, None
        return text
