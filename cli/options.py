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

from offramp.cli.output.terminal import note
from offramp.engine.errors import InputError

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
Budget = Annotated[float | None, Option(metavar="Z", help="The largest segregation allowed.")]
ExposureBudget = Annotated[
    float | None,
    Option(metavar="X", help="The most harmful items that a visit may see on average."),
]
MaxRelevanceLoss = Annotated[
    float | None, Option(metavar="SHARE", help="The most nDCG to spend on exposure, such as 0.006.")
]
Spares = Annotated[
    str | None,
    Option(metavar="two-hops|EMBEDDINGS", help="Estimate spares for lists that have none."),
]
ModeFlag = Annotated[
    str | None,
    Option(
        metavar="observe|propose|enforce",
        help="Only score and alert, let plans wait for approval, or apply them.",
        show_default="enforce",
    ),
]
Strategy = Annotated[
    str | None, Option(metavar="smooth|greedy", help="The planner.", show_default="smooth")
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


def _model(text: str, default: str) -> Any:
    return Option(help=text, show_default=default, rich_help_panel="Model")


@dataclass
class GraphFlags:
    """Which settings to read."""

    config: Config = None
    graph: GraphName = None

    def live(self, **more: Any) -> "Settings":
        """The settings of the one graph in Neo4j that is meant."""
        from offramp.worker.config.sources import load_settings

        return load_settings(**asdict(self), **more)


@dataclass
class ModelFlags(GraphFlags):
    slots: Annotated[int | None, _model("Entries of a ranking that are served.", "10")] = None
    tau: Annotated[float | None, _model("The least nDCG a list keeps.", "0.9")] = None
    clicks: Annotated[
        str | None, _model("log, uniform, reciprocal, measured, or a weight a slot: 5,3,2.", "log")
    ] = None
    stop: Annotated[float | None, _model("The chance that a viewer leaves.", "0")] = None
    harm_threshold: Annotated[float | None, _model("Lower grades are neutral.", "0.5")] = None
    unlabelled: Annotated[
        str | None, _model("Items with no label are neutral or harmful.", "neutral")
    ] = None

    escape: Annotated[
        int | None, _model("Neutral items in a row that count as out. We recommend 3.", "1")
    ] = None
    labelled_spares: Annotated[
        bool | None,
        Option(
            "--labelled-spares/--any-spares",
            help="Never add an item that has no label.",
            show_default=False,
            rich_help_panel="Model",
        ),
    ] = None
    visit_length: Annotated[float | None, _model("Items in a visit, for exposure.", "20")] = None
    rewire_from: Annotated[
        str | None, _model("Rewire the lists of harmful items, or of any.", "harmful")
    ] = None

    def settings(self, **more: Any) -> "Settings":
        """The settings for work on files."""
        from offramp.worker.config.sources import load_general

        return load_general(**asdict(self), **more)


def _limit(text: str, default: str = "none") -> Any:
    return Option(metavar="N", help=text, show_default=default, rich_help_panel="Mitigation")


@dataclass
class MitigationFlags:
    """How the loop holds the budget."""

    budget: Budget = None
    exposure_budget: ExposureBudget = None
    max_relevance_loss: MaxRelevanceLoss = None
    mode: ModeFlag = None
    strategy: Strategy = None
    max_per_plan: Annotated[int | None, _limit("The most rewirings in a plan.", "1000")] = None
    max_per_hour: Annotated[int | None, _limit("The most in an hour.")] = None
    max_active: Annotated[int | None, _limit("The most at any time.")] = None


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
