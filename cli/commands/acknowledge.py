"""`offramp acknowledge`"""

from enum import StrEnum
from typing import Annotated

from typer import Argument

from offramp.cli.options import Json
from offramp.cli.requests import RequestFlags, print_answer, send


class AlertKind(StrEnum):
    labels_collapsed = "labels_collapsed"
    labels_surged = "labels_surged"
    spares_collapsed = "spares_collapsed"
    spares_surged = "spares_surged"
    ignored_events = "ignored_events"
    settings_changed = "settings_changed"
    unread_fields = "unread_fields"
    thin_all_clear = "thin_all_clear"
    longer_visits = "longer_visits"


def command(
    flags: RequestFlags,
    kind: Annotated[AlertKind, Argument(metavar="ALERT", help=", ".join(AlertKind))],
    json: Json = False,
) -> None:
    """Resolve an alert or a doubt that you have dealt with, or whose cause was meant."""
    from offramp.worker.commands.types import Acknowledge

    print_answer(send(flags.live(), flags, Acknowledge(kind=kind.value)), json=json)
