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
_NUMBERED = re.compile(r"(?<!\d)(\d{1,12})(?:[-_]of[-_](\d+))?(?!\d)")
_IN_DATE = re.compile(r"(?<!\d)(19|20)\d\d(\D?\d\d){0,4}\D?$|[0-9a-f]{8}-$")
_DATE = re.compile(r"(?<![0-9a-f])20\d\d([-_]?)[01]\d\1[0-3]\d(?![0-9a-f])")
_LISTED = re.compile(r'"(?:url|path|file|key)"\s*:\s*"(?:[^"]*/)?([^"/]+)"')
_RANDOM = re.compile(r"[0-9a-f]{8,}(-[0-9a-f]{4,})*|\d+", re.IGNORECASE)


def parts_of(folder: Path, table: Table) -> list[Path]:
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
    _refuse_table_formats(folder, files, table)
    if not (parts := [path for path in files if path.stat().st_size]):
        raise table.error("this is a folder with no data files. Name the file to read.")
    if any(path.is_file() for path in folder.glob("_temporary/**/*")):
        table.doubt(
            "it holds `_temporary`, so the job that writes it has not finished. Run it again."
        )
    # In a partition such as `day=1/`, Spark leaves gaps between the numbers.
    series = (
        [p.name for p in files if p.parent == each]
        for each in {p.parent: 0 for p in files}
        if "=" not in str(each.relative_to(folder))
    )
    if missing := next(filter(None, map(_missing_part, series)), None):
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
    files = {
        (_RANDOM.sub("", f), (day := _DATE.search(f)) and day[0])
        for f in (each["file"] for each in columns)
    }
    same = [name for name, values in (("folder", folders), ("file", files)) if len(values) == 1]
    return [{key: v for key, v in each.items() if key not in same} for each in columns]


def _refuse_table_formats(folder: Path, files: list[Path], table: Table) -> None:
    roots = [folder, *(path for path in folder.glob("*/") if "=" not in path.name)]
    found = [
        kind
        for kind, signs in _TABLE_FORMATS.items()
        if any(any(root.glob(sign)) for root in roots for sign in signs)
    ]
    logs = [path for root in roots for path in root.glob("_delta_log/*.json")]
    log = unquote("".join(path.read_text(errors="replace") for path in logs))
    added = set(_LISTED.findall(log))  # A write that failed leaves files that the log lacks.
    if re.search(r'"(remove|deletionVector)"\s*:\s*\{', log) or (
        added and not added.issuperset(path.name for path in files)
    ):
        found.append("a Delta")
    for kind in found:
        raise table.error(
            f"this is {kind} table, whose folder also holds rows that were replaced. "
            "Export its current version as plain Parquet."
        )


def _missing_part(names: list[str]) -> str | None:
    """Return the start of a name that a series such as `part-00000`, `part-00002` lacks.

    Any number in the names may be the one that counts, unless it is a part of a date.
    """
    series: dict[str, list[re.Match[str]]] = defaultdict(list)
    for name in names:
        for match in _NUMBERED.finditer(name):
            series[name[: match.start()]].append(match)
    for prefix, matches in series.items():
        numbers, total = {int(match[1]) for match in matches}, int(matches[0][2] or 0)
        if re.search(r"\d", prefix) and (len(numbers) < 2 or _IN_DATE.search(prefix)):
            continue
        from_zero = 0 in numbers or (prefix.startswith("part") and len(matches[0][1]) == 5)
        first = 0 if from_zero else 1
        if min(numbers) > 1 and not (from_zero or total):
            continue  # They are years or the like.
        wanted = range(first, max(max(numbers) + 1, first + total))
        if (number := next((n for n in wanted if n not in numbers), None)) is not None:
            return f"{prefix}{number:0{len(matches[0][1])}}"
    return None


def _listed_but_absent(folder: Path, present: set[str]) -> str | None:
    """Return a part that is known only from its checksum file, or from a manifest."""
    listed = {path.name[1:-4] for path in folder.glob(".part*.crc")}
    for manifest in (path for path in folder.glob("*[mM]anifest*") if path.is_file()):
        listed.update(_LISTED.findall(manifest.read_text(errors="replace")))
    return min(listed - present, default=None)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name
