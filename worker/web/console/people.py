"""Who is signed in, and what they may do. All of it is kept in a signed cookie."""

import secrets
import time
from collections.abc import MutableMapping
from enum import IntEnum
from typing import Any, NamedTuple

SESSION_SECONDS = 8 * 3600
Session = MutableMapping[str, Any]


class Role(IntEnum):
    """Each may do all that the one before may."""

    viewer = 1
    reviewer = 2
    operator = 3


class Person(NamedTuple):
    name: str
    role: Role
    form_token: str
    """Each of their forms carries it. Another site cannot know it, and so cannot forge one."""


def begin_session(session: Session, name: str, role: Role) -> None:
    session.clear()
    session["person"] = [name[:200], int(role), secrets.token_urlsafe(24)]
    session["until"] = time.time() + SESSION_SECONDS


def signed_in(session: Session) -> Person | None:
    """A session ends at a fixed time, so that a role that was taken away does not last."""
    if session.get("until", 0) < time.time():
        return None
    name, role, token = session["person"]
    return Person(name, Role(role), token)


def same_secret(given: str, expected: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), expected.encode())
