"""Arguments and flags that several commands share.

Command modules import the rest of Offramp inside their function, which keeps `--help` quick.
"""

import functools
import inspect
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from offramp.cli.flags import flags_of
from offramp.cli.output.terminal import note
from offramp.engine.errors import InputError
from offramp.engine.policy.controls import BUDGETS, HOLDOUT, MITIGATION
from offramp.engine.policy.guard import PROTECTIONS
from offramp.engine.policy.model import MODEL
from offramp.engine.policy.policy import Policy

if TYPE_CHECKING:
    from offramp.worker.config.settings import Settings

ItemsFile = Annotated[Path, Argument(metavar="ITEMS", help="Items: id, label and maybe title.")]
EdgesFile = Annotated[
    Path, Argument(metavar="EDGES", help="Rankings: source, target, rank, score.")
]
EventsFile = Annotated[Path, Argument(metavar="EVENTS", help="Events, one JSON object a line.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Yes = Annotated[bool, Option("--yes", help="Do not ask for confirmation.")]
AsOf = Annotated[
    str | None,
    Option(metavar="TIME|now", help="The time that the files describe, such as 2025-03-01T02:00Z."),
]
Spares = Annotated[
    str | None,
    Option(metavar="two-hops|EMBEDDINGS", help="Estimate spares for lists that have none."),
]
Config = Annotated[
    Path | None,
    Option(help="The settings file.", show_default="offramp.toml", rich_help_panel="Settings"),
]
GraphName = Annotated[
    str | None, Option(help="Which graph of the settings file.", rich_help_panel="Settings")
]


def parse_time(text: str | None) -> float | None:
    """The value of --as-of, in seconds since 1970."""
    if text is None or text.strip().lower() == "now":
        return None if text is None else time.time()
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--as-of is {text!r}. Write it as 2025-03-01T02:00Z, or now.") from None
    if moment.tzinfo is None:
        note("--as-of has no time zone, so it is taken as UTC.")
        moment = moment.replace(tzinfo=UTC)
    if moment.timestamp() > time.time() + 60:
        raise InputError(f"--as-of is {text!r}, which is still to come. Check its time zone.")
    return moment.timestamp()


@dataclass
class GraphFlags:
    """Which settings to read."""

    config: Config = None
    graph: GraphName = None

    def settings(self, **more: Any) -> "Settings":
        """The settings for work on files."""
        from offramp.worker.config.sources import load_general

        return load_general(**asdict(self), **more)

    def live(self, **more: Any) -> "Settings":
        """The settings of the one graph in Neo4j that is meant."""
        from offramp.worker.config.sources import load_settings

        return load_settings(**asdict(self), **more)


@dataclass
@flags_of(Policy, MODEL, PROTECTIONS)
class ModelFlags(GraphFlags):
    """The model, the protections and the rules."""


@dataclass
@flags_of(Policy, BUDGETS)
class BudgetFlags:
    """What a plan must reach, and what it may spend."""


@dataclass
@flags_of(Policy, "budget", "exposure_budget")
class TargetFlags:
    """The budgets that a score is held against."""


@dataclass
@flags_of(Policy, HOLDOUT)
class HoldoutFlags:
    """Which viewers get the upstream lists."""


@dataclass
@flags_of(Policy, BUDGETS, MITIGATION, HOLDOUT)
class MitigationFlags:
    """The rest of the policy, beside `ModelFlags`."""


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags of their own."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for name, p in parameters.items() if name not in groups]
    flat += [p for group in fields.values() for p in group.values()]

    @functools.wraps(command)
    def call(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field: values.pop(field) for field in fields[name]})
        command(**values)

    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    call.__dict__["__signature__"] = signature
    call.__annotations__ = {p.name: p.annotation for p in flat}
    return call
