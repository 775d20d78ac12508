"""Which column plays which role, by the names that exports usually give them."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.files.options import ReadOptions

ID_ROLES = ("id", "source", "target")
AUTO = "auto"
"""In place of a column's name: look for the usual names of a role that is otherwise not read."""
IN_EITHER_TABLE = ("version", "deleted")
"""Roles whose flag serves both tables, so that its column need be in only one."""
_ON_REQUEST = ("clicks", "traffic")
"""Roles that are read only when asked for. Their column may have another role too."""
_TOP_LEVEL = ("version", "deleted", "withdrawn", "direction", "labeller", "expires", "reason")
"""Under a dotted path, these names describe something else, as in `model.version`."""
_NUMBERED = re.compile(r"(\D*)(\d{1,5})(\D*)")
_RANGE = re.compile(r"(\d+)-(\d*)")


@dataclass(frozen=True)
class Layout:
    """A kind of table."""

    what: str
    names: Mapping[str, Sequence[str]]
    """Each role with its usual column names, the likeliest first."""
    required: tuple[str, ...]
    containers: tuple[str, ...]
    """What a sheet or a JSON key that holds such a table may be called."""
    needs: Mapping[str, str] = field(default_factory=dict)
    """Roles that mean something only beside another role."""

    def match(
        self, header: Sequence[str], options: ReadOptions, skip: Collection[str] = ()
    ) -> dict[str, int]:
        """Return the index of each role's column, leaving out the roles in `skip`."""
        plain = [plain_name(cell) for cell in header]
        roles = [role for role in self.names if role not in skip]
        chosen = {
            role: name for role in roles if (name := options.column(role)) not in (None, AUTO)
        }
        found = {
            role: index
            for role, name in chosen.items()
            if (index := column_index(name or "", header)) is not None
        }
        if "label" in chosen and "label" not in found:
            found |= _label_columns(chosen["label"] or "", header)
        if "labeller" in roles and "labeller" not in chosen:
            found |= _nested_labeller(header)
        # A column that chooses the rows has one value, and so can play no other part by its name.
        unread = {*options.ignored_columns, *(w.partition("=")[0] for w in options.where)}
        ignored = [at for at, cell in enumerate(header) if cell.strip() in unread]
        by_depth = sorted(range(len(header)), key=lambda at: header[at].count("."))
        for role in [role for role in roles if role not in chosen and role not in found]:
            used = () if role in _ON_REQUEST else {*found.values(), *ignored}
            free = {
                plain[at]: at
                for at in reversed(by_depth)
                if at not in used and not (role in _TOP_LEVEL and header[at].count(".") > 0)
            }
            usual = self._usual(role, {r: plain[at] for r, at in found.items()}, options)
            if name := next((name for name in usual if name in free), None):
                found[role] = free[name]
        if found.keys() == {"source", "target"} and not (skip or options.score_column):
            # Beside other columns, one such as `views` more likely describes the target.
            rest = [at for at, name in enumerate(plain) if name and at not in found.values()]
            if len(rest) == 1 and names.is_count(header[rest[0]]):
                found |= dict.fromkeys(
                    ["score", "clicks"][: 1 + bool(options.clicks_column)], rest[0]
                )
        return found

    def missing(self, found: Collection[str], options: ReadOptions) -> list[str]:
        """Return the roles that are needed, or were asked for, and have no column."""
        asked = [role for role in self.names if options.column(role) not in (None, "none", AUTO)]
        asked = [role for role in asked if role not in IN_EITHER_TABLE]
        return [role for role in dict.fromkeys([*self.required, *asked]) if role not in found]

    def _usual(self, role: str, found: Mapping[str, str], options: ReadOptions) -> Sequence[str]:
        if role in self.needs and self.needs[role] not in found:
            return ()
        if role in _ON_REQUEST and not options.column(role):
            return ()
        if role == "verdict" and found["label"] != "harm":
            return ()
        if role == "grade" and (options.label_column or not options.harmful_labels):
            return ()
        if role == "label" and options.harmful_labels:
            return ("label", "labels", *names.CATEGORY, *self.names[role], *names.CATEGORY_OF_GRADE)
        if role == "node" and options.id_column:
            return (plain_name(options.id_column),)
        if role == "type" and options.edge_type:
            return (*self.names[role], "type", "edgetype", "relationship", "relation")
        return self.names[role]


# `verdict` labels the items that have no grade, as `harmful` does beside `harm` in an event.
# `category` stands beside a label that is a grade, and `grade` beside one that is a category.
# `key`, `start`, `type` and `node` are for Neo4j's exports, which mix nodes and relationships.
ITEMS = Layout(
    "items",
    {
        "id": names.ITEM_ID,
        "label": (*names.HARM, *names.CATEGORY),
        "verdict": ("harmful", "isharmful", "label"),
        "title": names.TITLE,
        "key": (":id", "_id"),
        "start": ("_start",),
        "version": names.VERSION,
        "deleted": (*names.DELETED, *names.OPERATION),
        "withdrawn": names.WITHDRAWN,
        "labeller": (*names.LABELLER, *names.MAYBE_LABELLER),
        "category": names.CATEGORY_OF_GRADE,
        "grade": (*names.GRADE, *names.STRENGTH, "harmful", "isharmful"),
        "expires": names.EXPIRES,
        "reason": names.REASON,
        "traffic": (),
    },
    required=("id", "label"),
    containers=("items", "nodes", "vertices", "labels", "videos"),
    needs={"verdict": "label", "category": "label", "grade": "label"},
)
EDGES = Layout(
    "edges",
    {
        "source": names.SOURCE,
        "target": names.TARGET,
        "rank": (*names.RANK, *names.DISTANCE),
        "score": (*names.SCORE, *names.DISTANCE),
        "clicks": names.CLICKS,
        "type": (":type", "_type"),
        "key": ("_id",),
        "node": names.ITEM_ID,
        "direction": ("directed", "undirected", "type", "direction", "edgetype"),
        "version": names.VERSION,
        "deleted": (*names.DELETED, *names.OPERATION),
    },
    required=("source", "target"),
    containers=("edges", "links", "relationships", "rels", "recommendations", "rankings", "counts"),
    needs={"node": "type"},
)
VECTORS = Layout("embeddings", {"id": names.ITEM_ID}, ("id",), ("embeddings",))


def column_index(wanted: str, header: Sequence[str]) -> int | None:
    """Find the column that the user gave by name, by dotted path or by number from 1."""
    if wanted == "none":
        return None
    if wanted.isdecimal():
        return int(wanted) - 1 if 1 <= int(wanted) <= len(header) else None
    if wanted in header:
        return header.index(wanted)
    name = plain_name(wanted)
    alike = [at for at, cell in enumerate(header) if name and plain_name(cell) == name]
    exact = [at for at in alike if header[at].strip().casefold() == wanted.casefold()]
    # `spam.score` must not be taken for `toxicity.score`.
    loose = [at for at in alike if "." not in wanted or "." not in header[at]]
    return next(iter(exact + loose), None)


def numbered_columns(header: Sequence[str]) -> dict[str, list[int]]:
    """Group the columns whose names differ only in a number, in the order of the numbers.

    >>> numbered_columns(["id", "rec_10", "rec_2", "score 2"])
    {'rec': [2, 1], 'score': [3]}
    """
    groups: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for at, cell in enumerate(header):
        if match := _NUMBERED.fullmatch(plain_name(re.sub(r"\.(\d+)\.", r"_\1_", cell))):
            groups[match[1] + match[3]].append((int(match[2]), at))
    return {name: [at for _, at in sorted(group)] for name, group in groups.items()}


def column_range(wanted: str | None, width: int) -> list[int]:
    """Return the indexes of a range such as `2-11` or `2-`, or none if it is no range."""
    if not (match := _RANGE.fullmatch(wanted or "")):
        return []
    return list(range(max(int(match[1]) - 1, 0), min(int(match[2] or width), width)))


def _nested_labeller(header: Sequence[str]) -> dict[str, int]:
    """Find a labeller that is an object with a name or an id, as in `classifier.name`."""
    nested = {cell.replace(".", "_"): at for at, cell in enumerate(header) if cell.count(".") == 1}
    usual = (*names.LABELLER, *(name for name in names.MAYBE_LABELLER if "source" not in name))
    name = (
        None
        if names.find(usual, (c for c in header if "." not in c))
        else names.find(usual, nested)
    )
    return {"labeller": nested[name]} if name else {}


def _label_columns(wanted: str, header: Sequence[str]) -> dict[str, int]:
    """Several columns, as in `toxic,threat`, get the roles `label`, `label 2` and so on."""
    indexes = [column_index(name.strip(), header) for name in wanted.split(",")]
    if None in indexes:
        return {}
    return {f"label {n}" if n > 1 else "label": at or 0 for n, at in enumerate(indexes, 1)}
