"""The names that tools give to each field, the likeliest first, in the form of `plain_name`."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

_THINGS = ("item", "video", "node", "article", "content", "doc", "document", "product", "post")
_OWN_ID = (*(f"{thing}id" for thing in _THINGS), *_THINGS)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _with_id(words: str) -> list[str]:
    """Return each word alone, and as in `source_id` or `from_video_id`."""
    return [word + tail for word in words.split() for tail in ("", "id", "key", *_OWN_ID)]


ITEM_ID = (
    *("id", *_OWN_ID),
    *_words("movieid trackid newsid :id uid uuid sku key url identifier u _id name uri objectid"),
)
SOURCE = (
    *(":startid", "_start", *_with_id("source src from start seed parent origin anchor query")),
    *("item1", "node1", "id1", "itema", "u", "head", *_OWN_ID, "id"),
    *_words("movieid trackid newsid prev"),
)
_TO = "target dst dest destination to end recommended recommendation"
_RELATED = "rec related similar neighbor neighbour candidate next child tgt"
RANKING = (
    *_words("recommendations recommends recs targets neighbors neighbours relatedids candidates"),
    *(name + "s" for name in _with_id(f"recommended rec related similar {_RELATED} target")),
    *_words("hits matches results items itemlist itemids ids indices"),
)
"""A field that holds all of an item's targets."""
TARGET = (
    *(":endid", "_end", *_with_id(f"{_TO} {_RELATED}"), "item2", "node2", "id2", "itemb", "v"),
    *("tail", *RANKING[:8], *_OWN_ID[: len(_THINGS)], "item", "curr", *RANKING[8:]),
)
ENTRY_ID = (*TARGET, *ITEM_ID, "datapointid", "corpusid", "index", "idx")
"""The target, inside one entry of a ranking."""

RANK = _words("rank ranking position pos slot order rankposition recrank ranks positions")
DISTANCE = _words("distance distances dist dists cosinedistance l2distance euclideandistance")
_MORE_COUNTS = _words(
    "clickcount nclicks numclicks totalclicks transitioncount paircount cocount coclicks coviews "
    "cooccurrence cooccurrences cooccurrencecount"
)
_COUNTS = _words("count counts cnt transitions frequency freq clicks n")
COUNT = (*_COUNTS, *_MORE_COUNTS)
_COUNTED = _words("count counts clicks views plays watches visits sessions transitions")
PROBABILITY = _words("probability prob p probabilities clickprobability clickprob pclick ctr")
SCORE = (
    *_words("score scores relevance relevancescore similarity similarityscore sim cosine"),
    *("cosinesimilarity", "weight", *_COUNTS, *PROBABILITY[:3], "strength", "value"),
    *_words("rating ratings prediction predictions predictedrating predictedscore confidence"),
    *_words("certainty affinity similarities simscore cossim weights relevances rankingscore"),
    *_words("rankscore recscore matchscore modelscore dotproduct innerproduct jaccard"),
    *_MORE_COUNTS,
    "probabilities",
)
CLICKS = (*PROBABILITY, *COUNT)

HARM = _words("harm harmful isharmful harmlabel label labels harmscore harmgrade class grade")
CATEGORY = _words("category categories classification tag tags :label _labels val")
TITLE = _words("title headline videotitle itemtitle name label")

VERSION = ("version",)
DELETED = _words("deleted isdeleted fivetrandeleted softdeleted tombstone deletedat")
OPERATION = _words("__op op changetype")
"""The field in which a log of changes says whether a row was inserted, updated or deleted."""
IN_USE = _words("isactive active isenabled enabled iscurrent islive")
OUT_OF_USE = _words("isremoved removed isinactive inactive isdisabled disabled")
WITHDRAWN = _words("neg negated withdrawn iswithdrawn retracted revoked")

_NEO4J_ROLE = re.compile(r".*:(id|start_id|end_id|label|type|ignore)\s*(\(.*\))?\s*(\{.*\})?")
_DELETION_MARKER = re.compile(r"_\w+_(deleted|deleted_at)")
"""A replication tool puts its own name in front, as in `_sdc_deleted_at`."""
_KEPT_AS_THEY_ARE = ("_id", "_labels", "_start", "_end", "_type", "__op")
_SQL_TYPES = r"(?:big|small|tiny)?int(?:eger|\d*)|float\d*|double|bool(?:ean)?|varchar|string"
_TYPES = rf"{_SQL_TYPES}|long|short|byte|char|token|text|str|real|number|numeric|decimal|utf8"
_TYPE = re.compile(
    rf"(?::+\s*(?:{_TYPES})(?:_seq|\[\])?|\s(?:{_SQL_TYPES})|[(\[<](?:{_TYPES})[)\]>])"
    r"(?:\([\d, ]+\))?$"
)
_OWNERS = {"a": "u", "s": "u", "b": "v", "t": "v", "m": "v", "n": "id", "i": "id", "data": "id"}
"""A Cypher query such as `RETURN a.id, b.id` names the two ends only by its variables."""
_NO_SCORE = re.compile(
    "harm|toxic|hate|safe|risk|price|cost|dur|length|sec|time|date|age$|^ts$|year|lat$|lon|lng"
    "|view|like|popul|id$|rank|pos|index|unnamed|version|^$"
)


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """Return a name without letter case, punctuation, a dotted prefix or a declared type.

    >>> [plain_name(n) for n in ("Video ID", "r.rank", "rank:int", "from:START_ID(Item)")]
    ['videoid', 'rank', 'rank', ':startid']
    """
    name = name[-200:].casefold().strip("\ufeff\"'`#% \t\r\xa0")
    if name in _KEPT_AS_THEY_ARE:
        return name
    if marker := _DELETION_MARKER.fullmatch(name):
        return marker[1].replace("_", "")
    if role := _NEO4J_ROLE.fullmatch(name):
        return ":" + role[1].replace("_", "")
    name = _TYPE.sub("", name)
    owners, _, own = name.rpartition(".")
    owner = owners.rpartition(".")[2]
    if own == "id" and owner != "properties":
        name = _OWNERS.get(owner, owner + own)
    elif owners and own.isidentifier():
        name = own
    return re.sub(r"[\W_]+", "", name)


def find(wanted: Sequence[str], fields: Iterable[str]) -> str | None:
    """Return the field that has the earliest of the wanted names, nested as little as possible.

    >>> find(SCORE, ["Weight", "meta.score", "Score"])
    'Score'
    """
    by_name: dict[str, str] = {}
    for field in sorted(fields, key=lambda path: path.count(".")):
        by_name.setdefault(plain_name(field), field)
    return next((by_name[name] for name in wanted if name in by_name), None)


def is_count(name: str) -> bool:
    """Return whether a field counts clicks or the like, so that two values of one pair add up."""
    plain = plain_name(name).rstrip("0123456789")
    return plain in COUNT or plain.endswith(_COUNTED)


def could_be_rank(name: str) -> bool:
    """Return whether a field that is no score may be the rank, if its numbers count from 1."""
    return bool(re.search("rank|pos|index", plain_name(name)))


def could_be_score(name: str) -> bool:
    """Return whether a field of an unknown name may be the score, if its numbers behave as one."""
    return not _NO_SCORE.search(plain_name(name))
