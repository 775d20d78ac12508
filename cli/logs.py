"""What the commands that read a log of views share."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from offramp.cli.flags import flags_of
from offramp.cli.options import GraphFlags
from offramp.cli.output.terminal import note, progress
from offramp.cli.requests import AuditFlags, send
from offramp.connector.ingest.views.options import (
    HARM_SETTINGS,
    LOGS,
    TRIALS,
    LogOptions,
    Period,
)
from offramp.engine.policy.declaration import declared
from offramp.engine.policy.policy import Policy

if TYPE_CHECKING:
    from offramp.connector.ingest.files.options import ReadOptions
    from offramp.connector.ingest.views.log import LogSource
    from offramp.engine.evidence.finding import Finding
    from offramp.worker.config.settings import Settings
    from offramp.worker.graph.live import LiveGraph


def _date(text: str) -> Any:
    return Option(metavar="DATE", help=text, rich_help_panel="Period")


@dataclass
@flags_of(Policy, *HARM_SETTINGS)
class HarmFlags(GraphFlags):
    """What counts as harm, and as a run of it."""

    def settings(self, **more: Any) -> "Settings":
        from offramp.worker.config.sources import load_general

        return load_general(**asdict(self), **more)


@dataclass
@flags_of(LogOptions, LOGS)
class LogFlags:
    """How to read a log, and which part of it."""

    since: Annotated[str | None, _date("The first day, such as 2025-03-01, in UTC.")] = None
    until: Annotated[str | None, _date("The last day, which is included.")] = None

    def period(self) -> Period:
        return Period.of(self.since, self.until)

    def options(self, settings: "Settings") -> LogOptions:
        """The flags, over what the variables and `offramp.toml` say."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return LogOptions(**{n: given.get(n, getattr(settings, n)) for n in declared(LogOptions)})

    def source(self, views: Path, settings: "Settings", reading: "ReadOptions") -> "LogSource":
        from offramp.connector.ingest.views.log import LogSource

        return LogSource(views, self.options(settings), reading, self.period())


@dataclass
@flags_of(LogOptions, TRIALS)
class TrialFlags(LogFlags):
    """The same, with the log's own numbers."""


@dataclass
class StoreFlags(AuditFlags):
    store: Annotated[
        bool,
        Option("--store", help="Keep the result with the live graph.", rich_help_panel="Audit"),
    ] = False

    def __post_init__(self) -> None:
        if (self.by or self.reason) and not self.store:
            raise BadParameter("they need --store.", param_hint="--by and --reason")

    def keep(self, settings: "Settings", kind: str, found: "Finding") -> None:
        """Store a result in place of the last one of its kind, and put it in the audit."""
        from offramp.worker.commands.types import Observe

        result = {name: value for name, value in found.as_json().items() if name != "notes"}
        send(settings, self, Observe(kind=kind, result=result, summary=found.summary()))
        note(f"Stored with the graph {settings.graph}.")


def split_files(files: list[Path], *tables: str) -> tuple[list[Path], Path]:
    """The tables, which are left out for the live graph, and the log."""
    if len(files) not in (1, 1 + len(tables)):
        usage = f"give {' '.join(tables)} VIEWS, or VIEWS alone for the live graph."
        raise BadParameter(usage, param_hint="the files")
    return files[:-1], files[-1]


def open_live(settings: "Settings", *, as_stored: bool = False) -> "LiveGraph":
    """With `as_stored`, the policy is the graph's own, whatever flags and offramp.toml say."""
    from offramp.worker.admin.live import read_live
    from offramp.worker.runtime.connection import database_of

    if as_stored:
        settings = settings.model_copy()
        settings.model_fields_set.difference_update(declared(Policy))
    with database_of(settings) as database, progress("Reading the graph from Neo4j"):
        return read_live(database, settings).live
