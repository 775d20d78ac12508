"""What the commands that read a log of views share."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from offramp.cli.flags import flags_of
from offramp.cli.options import GraphFlags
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
    from offramp.worker.config.settings import Settings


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
        return LogOptions(
            **{
                name: given.get(name, getattr(settings, name, None))
                for name in declared(LogOptions)
            }
        )

    def source(self, views: Path, settings: "Settings", reading: "ReadOptions") -> "LogSource":
        from offramp.connector.ingest.views.log import LogSource

        return LogSource(views, self.options(settings), reading, self.period())


@dataclass
@flags_of(LogOptions, TRIALS)
class TrialFlags(LogFlags):
    """The same, with the log's own numbers."""
