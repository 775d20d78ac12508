"""The columns of a log, by the names that trackers and recommenders give them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace

from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.files.formats.columns import Layout, column_index
from offramp.connector.ingest.files.formats.table import Table, name_of
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.views.options import LogOptions
from offramp.connector.ingest.views.words import VIEW_FLAGS
from offramp.engine.errors import InputError

METRIC = "metric "
"""With a column's name after it, the role of one of the log's own numbers."""

_THINGS = "item video article content doc document product post movie track news node page"
_NAMES = {
    # A bare `id` is the event's own.
    "item": " ".join(f"{thing}id" for thing in _THINGS.split())
    + f" {_THINGS} sku pageurlpath pagepath pageurl pagelocation url path",
    # A device's id comes before an account's, which is empty until the viewer signs in.
    "viewer": "viewer viewerid domainuserid userpseudoid anonymousid userid user visitorid visitor "
    "fullvisitorid clientid distinctid deviceid uid customerid memberid profileid accountid",
    "session": "session sessionid domainsessionid gasessionid visit visitid sessionkey sid",
    "time": "time timestamp derivedtstamp eventtimestamp eventtime sentat viewedat watchedat ts "
    "occurredat datetime createdat collectortstamp timestampms timems unixtime at "
    "step seq sequence date eventdate day",
    "event": "eventtype eventname feedbacktype interactiontype actiontype type event action kind "
    "eventkind eventaction interaction activity activitytype feedback behavior behaviour "
    "behaviortype verb " + " ".join(VIEW_FLAGS),
    "arm": "arm variant variation experimentarm experimentgroup testgroup abgroup variantid "
    "variationid treatment treated holdout isholdout group bucket",
    "referrer": "referrer referer pagereferrer refrurlpath referrerid referreritem sourceitem "
    "sourceitemid fromitem fromitemid",
}
_USUAL_METRIC = re.compile(
    "(watch|dwell|play|view|read|listen|engagement)(ed)?(time|duration|sec|min|ms).*"
    "|(seconds|minutes|ms)(watched|played|viewed)?|duration(s|ms|sec|secs|seconds)?|dwell"
    "|time(spent|onpage|watched)|(ad)?revenue.*|eventvalue"
)
_QUOTED_ROW = re.compile(r"""^(['"]).*\1(?= has no | is not a JSON)""", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class _Options(LogOptions, ReadOptions):
    """The format readers look for a role's column among their table's options."""


@dataclass(frozen=True)
class _LogLayout(Layout):
    metrics: tuple[str, ...] | None = None
    """The columns of numbers to read. With None, those that have a usual name."""

    def match(
        self, header: Sequence[str], options: ReadOptions, skip: Collection[str] = ()
    ) -> dict[str, int]:
        found = super().match(header, options, skip)
        if self.metrics is None:
            usual = (at for at, c in enumerate(header) if _USUAL_METRIC.fullmatch(plain_name(c)))
            return found | {
                METRIC + header[at].strip(): at for at in usual if at not in found.values()
            }
        places = {name: column_index(name, header) for name in self.metrics}
        return found | {METRIC + name: at for name, at in places.items() if at is not None}


class LogTable(Table):
    """A table whose errors never quote a whole row, since that would hold a viewer's id."""

    @classmethod
    def of(
        cls, source: object, reading: ReadOptions, options: LogOptions, *, with_metrics: bool
    ) -> "LogTable":
        names = {role: text.split() for role, text in _NAMES.items()}
        layout = _LogLayout("views", names, ("item",), ("views", "events", "interactions", "log"))
        if not with_metrics or options.metrics:
            asked = (name for name in options.metrics if with_metrics and name != "none")
            layout = replace(layout, metrics=tuple(asked))
        shared = ("encoding", "decimal", "sheets", "allow_mismatch")
        both = _Options(**asdict(options), **{name: getattr(reading, name) for name in shared})
        return cls(name_of(source, layout), layout, both)

    def error(self, message: str, line: int | None = None) -> InputError:
        return super().error(_QUOTED_ROW.sub("the row", message), line)

    def lack(self, missing: Sequence[str]) -> str:
        usual = {name for names in self.layout.names.values() for name in names}
        if any(plain_name(cell) in usual for cell in self.header):
            return super().lack(missing)
        return (
            "found no header with a usual name. Name the columns, or number them from 1, as in "
            "--item-column NAME --viewer-column NAME."
        )
