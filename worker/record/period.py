"""What was in force, what was stated and what was done in a period of whole days in UTC."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

from offramp.connector.neo4j.audit import read_actions, read_days
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.record import read_changes_between
from offramp.connector.store.memory import MemoryStore
from offramp.connector.store.records import Action, Change, Day, json_time
from offramp.engine.errors import InputError
from offramp.engine.evidence.trial import Trial
from offramp.engine.evidence.visits import VisitReport
from offramp.engine.results import json_number

DAY = 86_400
_STORED_RESULT = "observe"


class Seconds(NamedTuple):
    """The last four are parts of `watched`, and may overlap."""

    period: float
    watched: float
    over_budget: float
    in_doubt: float
    not_enforcing: float
    without_budget: float
    """On the days that ended with no budget."""

    @property
    def not_watched(self) -> float:
        return max(self.period - self.watched, 0.0)


class ChangeGroup(NamedTuple):
    """The rewirings or undos of one day that share their reason and their operator."""

    date: str
    action: str
    reason: str
    by: str | None
    operator_reason: str | None
    changes: int
    example: Change


@dataclass(frozen=True, kw_only=True)
class PeriodRecord:
    graph: str
    since: date
    until: date
    made_at: float
    days: list[Day]
    """Those on which a worker ran."""
    first_policy: dict[str, Any] | None
    """The one in force when the period began. None if there was none, or it is not known."""
    opening: Action | None
    """The action that had set it, if that is known."""
    actions: list[Action]
    changes: list[ChangeGroup]
    visits: VisitReport | None = None
    trial: Trial | None = None
    """These two are from a log of the period, if one was given."""

    @property
    def start(self) -> float:
        return _midnight(self.since).timestamp()

    @property
    def end(self) -> float:
        return min(_midnight(self.until).timestamp() + DAY, self.made_at)

    @property
    def file_name(self) -> str:
        name = "".join(c if c.isascii() and c.isalnum() else "-" for c in self.graph)
        return f"offramp-record-{name}-{self.since}-to-{self.until}.html"

    @property
    def seconds(self) -> Seconds:
        def total(name: str, days: Iterable[Day] = self.days) -> float:
            return float(sum(getattr(day, f"{name}_seconds") for day in days))

        return Seconds(
            period=self.end - self.start,
            **{n: total(n) for n in ("watched", "over_budget", "in_doubt", "not_enforcing")},
            without_budget=total("watched", (d for d in self.days if not has_budget(d))),
        )

    @property
    def policy_changes(self) -> list[Action]:
        return [action for action in self.actions if action.policy is not None]

    @property
    def stored_results(self) -> list[Action]:
        """What `calibrate` and `experiment` stored in the period."""
        return [action for action in self.actions if action.action == _STORED_RESULT]

    @property
    def decisions(self) -> list[Action]:
        return [a for a in self.actions if a.policy is None and a.action != _STORED_RESULT]

    @property
    def last_policy(self) -> dict[str, Any] | None:
        """The one in force when it ended."""
        after = self.until + timedelta(days=1)
        return _policy_before(after, self.days, self.actions)[0] or self.first_policy

    @property
    def holdout(self) -> float:
        """The last share of viewers that was held out in the period, or 0."""
        policies = [self.first_policy, *(a.policy for a in self.policy_changes), self.last_policy]
        shares = [float(policy.get("holdout") or 0) for policy in policies if policy]
        return next(filter(None, reversed(shares)), 0.0)

    def as_json(self) -> dict[str, Any]:
        infinite = "max_segregation", "highest_segregation"
        days = [asdict(d) | {n: json_number(getattr(d, n)) for n in infinite} for d in self.days]
        seconds = self.seconds
        return {
            "graph": self.graph,
            "since": self.since.isoformat(),
            "until": self.until.isoformat(),
            "made_at": json_time(self.made_at),
            "policy": {"at_start": self.first_policy, "at_end": self.last_policy},
            "seconds": seconds._asdict() | {"not_watched": seconds.not_watched},
            "modelled": {"days": days},
            "actions": [action.as_json() for action in self.actions],
            "changes": [g._asdict() | {"example": g.example.as_json()} for g in self.changes],
            "observed": {
                "visits": self.visits and self.visits.as_json(),
                "trial": self.trial and self.trial.as_json(),
            },
        }


def has_budget(day: Day) -> bool:
    return any(day.policy.get(name) is not None for name in ("budget", "exposure_budget"))


def read_record(
    source: Database | MemoryStore,
    since: date | None = None,
    until: date | None = None,
    *,
    graph: str = "default",
    now: float | None = None,
) -> PeriodRecord:
    """By default, from the first day that is known until today. A database knows its `graph`."""
    now = time.time() if now is None else now
    if isinstance(source, MemoryStore):
        days, actions = [source.days[name] for name in sorted(source.days)], list(source.actions)
    else:
        graph, days, actions = source.names.graph, read_days(source), read_actions(source)
    today = _date_of(now)
    until = min(until or today, today)
    known = [
        *(date.fromisoformat(d.date) for d in days[:1]),
        *(_date_of(a.at) for a in actions[:1]),
    ]
    since = since or min([*known, until])
    if since > until:
        raise InputError(
            f"The period would begin on {since}, after {until}. Give an earlier start."
        )
    start, end = _midnight(since), _midnight(until + timedelta(days=1))
    if isinstance(source, MemoryStore):
        changes = [c for c in source.history()[1] if since <= _date_of(c.at) <= until]
    else:
        changes = read_changes_between(source, start, end)
    policy, opening = _policy_before(since, days, actions)
    return PeriodRecord(
        graph=graph,
        since=since,
        until=until,
        made_at=now,
        days=[day for day in days if since.isoformat() <= day.date <= until.isoformat()],
        first_policy=policy,
        opening=opening,
        actions=[a for a in actions if start.timestamp() <= a.at < end.timestamp()],
        changes=_grouped(changes),
    )


def _policy_before(
    since: date, days: Sequence[Day], actions: Sequence[Action]
) -> tuple[dict[str, Any] | None, Action | None]:
    """A policy that was never loaded or changed has no action, and is known only from the days."""
    day = next((d for d in reversed(days) if d.date < since.isoformat()), None)
    action = next((a for a in reversed(actions) if a.policy and _date_of(a.at) < since), None)
    if action and not (day and day.date > str(_date_of(action.at)) and day.policy != action.policy):
        return action.policy, action
    return day.policy if day else None, None


def _grouped(changes: Sequence[Change]) -> list[ChangeGroup]:
    groups: dict[tuple[str, str, str, str | None, str | None], list[Change]] = {}
    for c in changes:
        key = _date_of(c.at).isoformat(), c.action, c.reason, c.by, c.operator_reason
        groups.setdefault(key, []).append(c)
    return [ChangeGroup(*key, len(group), group[0]) for key, group in groups.items()]


def _date_of(at: float) -> date:
    return datetime.fromtimestamp(at, UTC).date()


def _midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=UTC)
