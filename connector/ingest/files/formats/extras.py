"""The columns that are fetched beside those with a role.

| Key | Column |
|---|---|
| `where NAME` | Chooses the rows |
| `attribute NAME` | A rule names it. In the edges it is a field of the entry |
| `time` | May put a log of changes in order |
| `other NAME` | Is not read, but may tell rows apart, or say that one is out of use or has failed |
"""

from collections.abc import Collection, Mapping, Sequence

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.status import may_end, may_fail
from offramp.connector.ingest.files.formats.columns import column_index

_MOST_OTHERS = 12


def extra_columns(
    header: Sequence[str], used: Collection[int], named: Mapping[str, str], *, is_log: bool
) -> dict[str, int]:
    """Return the index of each such column. `named` has those that the user named, by their key."""
    indexes = {key: column_index(name, header) for key, name in named.items()}
    found = {key: at for key, at in indexes.items() if at is not None}
    taken = {*used, *found.values()}
    free = {
        name: at for at, name in enumerate(header) if at not in taken and names.plain_name(name)
    }
    if time := names.find_time((name for name in free if "." not in name), in_log=is_log):
        found["time"] = free[time]
    telling = list(filter(is_telling, free))
    others = [name for name in free if name not in telling][:_MOST_OTHERS]
    return found | {f"other {name}": free[name] for name in (*telling[:_MOST_OTHERS], *others)}


def is_telling(name: str) -> bool:
    """Return whether a column's name alone is a reason to look at its values."""
    return may_end(name) or may_fail(name) or names.is_audience(name, widely=True)


def family(keys: Collection[str], name: str) -> dict[str, str]:
    """Return the keys of one family, such as `other`, each with the name of its column."""
    return {key: key.partition(" ")[2] for key in keys if key.startswith(f"{name} ")}
