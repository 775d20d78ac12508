"""Which column plays which role, by the names that exports usually give them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from offramp.connector.files.options import ReadOptions

_THINGS = ("item", "video", "node", "article", "content", "doc", "document", "product", "post")


def _ids(words: str) -> list[str]:
    """Each word alone, and as in `source_id` or `from_video_id`."""
    tails = ("", "id", "key", *_THINGS, *(f"{thing}id" for thing in _THINGS))
    return [word + tail for word in words.split() for tail in tails]


_OWN_ID = [*(f"{thing}id" for thing in _THINGS), *_THINGS]
_ITEM_ID = [
    *("id", *_OWN_ID, "movieid", "trackid", "newsid", ":id"),
    *("uid", "uuid", "sku", "key", "url", "identifier", "u", "_id", "name"),
]
_SOURCE = [
    *(":startid", "_start", *_ids("source src from start seed parent origin anchor query")),
    *("item1", "node1", "id1", "itema", "u", "head", *_OWN_ID, "id"),
]
_TARGET = [
    *(":endid", "_end", *_ids("target dst dest destination to end recommended recommendation")),
    *_ids("rec related similar neighbor neighbour candidate next child tgt"),
    *("item2", "node2", "id2", "itemb", "v", "tail", "recommendations", "recommends", "recs"),
    *("targets", "neighbors", "neighbours", "relatedids", "candidates", *_OWN_ID[:9], "item"),
]
_RANK = "rank ranking position pos slot order rankposition recrank distance"
COUNTS = ("count", "counts", "cnt", "transitions", "frequency", "freq", "clicks", "n")
_SCORE = (
    "score scores relevance relevancescore similarity similarityscore sim cosine cosinesimilarity "
    f"weight {' '.join(COUNTS)} probability prob p strength value"
)
_LABEL = "harm harmful isharmful harmlabel label labels harmscore harmgrade class grade"
_CATEGORY = "category categories classification tag tags :label _labels"


@dataclass(frozen=True)
class Layout:
    """A kind of table: each role with its usual names, the likeliest first."""

    what: str
    names: Mapping[str, Sequence[str]]
    required: tuple[str, ...]
    places: tuple[str, ...]
    """What a sheet or a JSON key that holds such a table may be called."""
    keeps_rest: bool = False
    """Whether the columns with no role are read too."""

    def match(self, header: Sequence[str], options: ReadOptions) -> dict[str, int]:
        """The column of each role that has one."""
        names = [plain_name(cell) for cell in header]
        chosen = {role: name for role in self.names if (name := options.column(role))}
        found = {
            role: index
            for role, name in chosen.items()
            if (index := _chosen(name, header, names)) is not None
        }
        for role, usual in self.names.items():
            graded = "label" in found and names[found["label"]] == "harm"
            if role in chosen or (role == "verdict" and not graded):
                continue
            if role == "label" and options.harmful_labels:
                usual = ["label", "labels", *_CATEGORY.split(), *usual]
            free = {n: i for i, n in reversed(list(enumerate(names))) if i not in found.values()}
            if name := next((name for name in usual if name in free), None):
                found[role] = free[name]
        return found

    def missing(self, found: Mapping[str, int], options: ReadOptions) -> list[str]:
        """The roles that are needed, or were asked for, and have no column."""
        asked = [role for role in self.names if options.column(role) not in (None, "none")]
        return [role for role in dict.fromkeys([*self.required, *asked]) if role not in found]


# A `verdict` labels the items that have no grade, as in events and in Neo4j.
# `key`, `type` and `start` are for Neo4j's exports, which may hold nodes and relationships at once.
ITEMS = Layout(
    "items",
    {
        "id": _ITEM_ID,
        "label": f"{_LABEL} {_CATEGORY}".split(),
        "verdict": ["harmful", "isharmful", "label"],
        "title": ["title", "headline", "videotitle", "itemtitle", "name", "label"],
        "key": [":id", "_id"],
        "start": ["_start"],
    },
    ("id", "label"),
    ("items", "nodes", "vertices", "labels", "videos"),
)
EDGES = Layout(
    "edges",
    {
        "source": _SOURCE,
        "target": _TARGET,
        "rank": _RANK.split(),
        "score": _SCORE.split(),
        "type": [":type", "_type"],
        "key": ["_id"],
    },
    ("source", "target"),
    ("edges", "links", "relationships", "rels", "recommendations", "rankings", "counts"),
)
VECTORS = Layout("embeddings", {"id": _ITEM_ID}, ("id",), ("embeddings",), keeps_rest=True)
ID_ROLES = ("id", "source", "target")

_NEO4J_ROLE = re.compile(r".*:(id|start_id|end_id|label|type|ignore)\s*(\(.*\))?\s*(\{.*\})?")
_NEO4J_TYPE = re.compile(r":(int|long|short|byte|float|double|boolean|string|char)(\[\])?$")
_NEO4J_OWN = ("_id", "_labels", "_start", "_end", "_type")
_OWNERS = {"a": "u", "s": "u", "b": "v", "t": "v", "m": "v", "n": "id", "i": "id"}
"""A query such as `RETURN a.id, b.id` names the two ends only by its variables."""


@lru_cache(maxsize=1024)
def plain_name(cell: str) -> str:
    """A column's name without what differs between tools.

    >>> [plain_name(cell) for cell in ("Video ID", "r.rank", "rank:int", "from:START_ID(Item)")]
    ['videoid', 'rank', 'rank', ':startid']
    """
    name = cell[:200].casefold().strip("\ufeff\"'`#% \t\r\xa0")
    if name in _NEO4J_OWN:
        return name
    if role := _NEO4J_ROLE.fullmatch(name):
        return ":" + role[1].replace("_", "")
    name = _NEO4J_TYPE.sub("", name)
    owner, _, own = name.rpartition(".")
    if own == "id" and owner != "properties":
        name = _OWNERS.get(owner, name)
    elif owner and own.isidentifier():
        name = own
    return re.sub(r"[\W_]+", "", name)


def _chosen(wanted: str, header: Sequence[str], names: Sequence[str]) -> int | None:
    if wanted == "none":
        return None
    if wanted.isdecimal():
        return int(wanted) - 1 if 1 <= int(wanted) <= len(header) else None
    if wanted in header:
        return header.index(wanted)
    return names.index(name) if (name := plain_name(wanted)) and name in names else None
