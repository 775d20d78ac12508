"""`offramp audit`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from offramp.cli.options import GraphFlags, Json
from offramp.cli.output.terminal import print_json, say
from offramp.engine.wording import counted, shortened

_SHOWN = 20


def command(
    flags: GraphFlags,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save all of it, with every rewiring and undo, as a table."),
    ] = None,
    json: Json = False,
) -> None:
    """Who approved, rejected, rolled back, paused or changed settings, when and why."""
    from offramp.connector.export.tables import check_table
    from offramp.connector.neo4j.audit import read_actions, read_relabellings
    from offramp.worker.admin.audit_table import export_audit
    from offramp.worker.runtime.connection import database_of, stored_state

    check_table(out)
    with database_of(flags.live()) as database:
        stored_state(database)
        actions = [action.as_json() for action in read_actions(database)]
        harms = [change.as_json() for change in read_relabellings(database, _SHOWN)]
        rows = export_audit(database, out) if out else None
    if json:
        print_json(
            {"actions": actions, "harm_changes": harms, "out": out and str(out), "rows": rows}
        )
    elif rows is not None:
        say(f"Saved {counted(rows, 'row')} in {out}.")
    else:
        say(f"{counted(len(actions), 'action')}, newest first. --out saves them all.", "bold")
        _print_newest(actions)
        if harms:
            say("The latest changes of harm that labellers made", "bold")
            _print_newest(harms)


def _print_newest(actions: list[dict[str, Any]]) -> None:
    for action in actions[::-1][:_SHOWN]:
        why = f" Reason: {action['reason']}" if action["reason"] else ""
        what = " ".join(filter(None, (action["action"], action["plan"])))
        say(f"{action['at'][:19]}Z  {action['by']}  {what}: {shortened(action['detail'])}{why}")
