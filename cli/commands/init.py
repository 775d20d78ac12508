"""`offramp init`"""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from offramp.cli.options import EdgesFile, ItemsFile, Json, ModelFlags
from offramp.cli.output.terminal import note, print_json, print_table, progress, say
from offramp.cli.reading import ReadFlags
from offramp.engine.errors import InputError

if TYPE_CHECKING:
    from offramp.connector.ingest.files.formats.table import Table


def command(
    items: ItemsFile,
    edges: EdgesFile,
    model: ModelFlags,
    reading: ReadFlags,
    dry_run: Annotated[bool, Option("--dry-run", help="Show it, and write nothing.")] = False,
    json: Json = False,
) -> None:
    """Show how your tables are read, and write that down so that later runs guess nothing."""
    from offramp.connector.ingest.files import read_graph
    from offramp.connector.ingest.files.read.settlement import settle, unsettled
    from offramp.engine.policy.policy import as_plain
    from offramp.worker.config.sources import DEFAULT_FILE

    path = model.config or Path(os.environ.get("OFFRAMP_CONFIG") or DEFAULT_FILE)
    settings = replace(model, config=path if path.exists() else Path(os.devnull)).settings()
    options = unsettled(reading.options(settings))
    with progress(f"Reading {edges}"):
        graph = read_graph(items, edges, settings.model(), options, guard=settings.guard())
        found = settle(graph, items, edges)
    flags = {name for name, value in (asdict(model) | asdict(reading)).items() if value is not None}
    given = settings.given_policy() | {name: as_plain(v) for name, v in asdict(options).items()}
    written = {name: value for name, value in given.items() if name in flags} | found
    written = {name: value for name, value in written.items() if value not in (None, [])}
    if not dry_run:
        _write(path, written, model.graph)
    assert graph.summary
    columns = {table.layout.what: _roles(table) for table in graph.tables}
    if json:
        read_as = {"columns": columns, "input": graph.summary.as_json(), "notes": graph.notes}
        print_json({"file": str(path), "dry_run": dry_run, "settings": written, **read_as})
        return
    for text in graph.notes:
        note(text)
    rows = [(what, *column) for what, roles in columns.items() for column in roles.items()]
    print_table("Columns", ["Table", "Column", "Read as"], rows)
    for line in ["", *graph.summary.lines(), ""]:
        say(line)
    say(f"{'Would write' if dry_run else 'Wrote'} this to {path}.", "bold")
    say("With it, a new or missing column, or a new label, stops a run.")


def _roles(table: "Table") -> dict[str, str]:
    """Return what each column was read as."""
    roles = {name: role.partition(" ")[0] for role, name in table.columns.items()}
    roles |= {table.extras.get(key, ""): key.partition(" ")[0] for key in table.named}
    roles |= dict.fromkeys(map(str.strip, table.unread), "ignored")
    fields = table.fields if table.shape != "matrix" else table.fields[:1]
    return {name: roles.get(name, "part of the ranking") for name in fields}


def _write(path: Path, settings: dict[str, Any], graph: str | None) -> None:
    """Add the settings to the file, whose other lines and comments stay."""
    import tomlkit

    from offramp.connector.export.atomic import atomic

    try:
        document = tomlkit.parse(path.read_text(encoding="utf-8-sig") if path.exists() else "")
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    table = document.get("graphs", {}).get(graph, document)
    for name, value in settings.items():
        table[name] = value
    with atomic(path) as draft:
        draft.write_text(tomlkit.dumps(document), encoding="utf-8")
