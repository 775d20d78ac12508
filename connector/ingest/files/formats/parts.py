"""Which files of a folder are the parts of its table, and whether they are all there."""

import re
from collections import defaultdict
from pathlib import Path
from urllib.parse import unquote

from offramp.connector.ingest.files.formats.table import Table

_NOT_DATA = (".md", ".crc", ".log", ".yaml", ".yml", ".pdf", ".sha256", ".md5", ".metadata")
_TABLE_FORMATS = {
    "an Iceberg": ("metadata/*.metadata.json*", "../metadata/*.metadata.json*"),
    "a Hudi": (".hoodie/*",),
    "a Paimon": ("snapshot/snapshot-*",),
    "a Lance": ("_versions/*.manifest",),
    "a transactional Hive": ("delta_[0-9]*_[0-9]*/*", "delete_delta_[0-9]*/*"),
    "a Delta": ("_delta_log/*.checkpoint*",),
}
"""The files by which each is known. Only its own library can say which parts are current."""
_NUMBERED = re.compile(r"(\D*?)(\d{1,12})(?:[-_]of[-_](\d+))?(?!\d)")
_LISTED = re.compile(r'"(?:url|path|file|key)"\s*:\s*"(?:[^"]*/)?([^"/]+)"')
_RANDOM = re.compile(r"[0-9a-f]{8,}(-[0-9a-f]{4,})*|\d+", re.IGNORECASE)


def parts_of(folder: Path, table: Table) -> list[Path]:
    _refuse_table_formats(folder, table)
    files = sorted(
        (
            path
            for path in folder.rglob("*")
            if not any(_is_hidden(name) for name in path.relative_to(folder).parts)
            if path.is_file()
            if path.suffix.lower() not in _NOT_DATA and "manifest" not in path.name.lower()
        ),
        key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(20), str(path)),
    )
    if not (parts := [path for path in files if path.stat().st_size]):
        raise table.error("this is a folder with no data files. Name the file to read.")
    if any(path.is_file() for path in folder.glob("_temporary/**/*")):
        table.doubt(
            "it holds `_temporary`, so the job that writes it has not finished. Run it again."
        )
    if missing := _missing_part([path.name for path in files if path.parent == folder]):
        table.doubt(
            f"{missing} is missing between its numbered parts. Copy the export again. (Spark also "
            "leaves out a part that has no rows.)"
        )
    if missing := _listed_but_absent(folder, {path.name for path in folder.rglob("*")}):
        table.doubt(f"{missing} is missing, though the export lists it. Copy the export again.")
    return parts


def columns_of_paths(folder: Path, parts: list[Path]) -> list[dict[str, str]]:
    """Return the columns that each part's path gives.

    `rank=1/` gives `rank`. If the paths differ otherwise than in the parts' numbers, as `de/` and
    `en/` do, that is the column `folder`. Names such as `de.csv` give `file`.
    """
    columns = []
    for path in parts:
        pairs = [name.partition("=") for name in path.relative_to(folder).parts[:-1]]
        plain = {"folder": "/".join(key for key, sign, _ in pairs if not sign)}
        plain["file"] = path.name.partition(".")[0]
        columns.append(plain | {key: unquote(value) for key, sign, value in pairs if sign})
    folders = {each["folder"] for each in columns}
    files = {_RANDOM.sub("", each["file"]) for each in columns}
    same = [name for name, values in (("folder", folders), ("file", files)) if len(values) == 1]
    return [{key: v for key, v in each.items() if key not in same} for each in columns]


def _refuse_table_formats(folder: Path, table: Table) -> None:
    found = [
        kind for kind, signs in _TABLE_FORMATS.items() if any(any(folder.glob(s)) for s in signs)
    ]
    logs = (log.read_bytes() for log in folder.glob("_delta_log/*.json"))
    found += ["a Delta"] * any(
        re.search(rb'"(remove|deletionVector)"\s*:\s*\{', log) for log in logs
    )
    for kind in found:
        raise table.error(
            f"this is {kind} table, whose folder also holds rows that were replaced. "
            "Export its current version as plain Parquet."
        )


def _missing_part(names: list[str]) -> str | None:
    """Return the start of a name that a series such as `part-00000`, `part-00002` lacks."""
    series: dict[str, list[re.Match[str]]] = defaultdict(list)
    for match in filter(None, map(_NUMBERED.match, names)):
        series[match[1]].append(match)
    for prefix, matches in series.items():
        numbers, total = {int(match[2]) for match in matches}, int(matches[0][3] or 0)
        from_zero = 0 in numbers or (prefix.startswith("part") and len(matches[0][2]) == 5)
        first = 0 if from_zero else 1
        if min(numbers) > 1 and not (from_zero or total):
            continue  # They are years or the like.
        wanted = range(first, max(max(numbers) + 1, first + total))
        if (number := next((n for n in wanted if n not in numbers), None)) is not None:
            return f"{prefix}{number:0{len(matches[0][2])}}"
    return None


def _listed_but_absent(folder: Path, present: set[str]) -> str | None:
    """Return a part that is known only from its checksum file, or from a manifest."""
    listed = {path.name[1:-4] for path in folder.glob(".part*.crc")}
    for manifest in (path for path in folder.glob("*[mM]anifest*") if path.is_file()):
        listed.update(_LISTED.findall(manifest.read_text(errors="replace")))
    return min(listed - present, default=None)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name
