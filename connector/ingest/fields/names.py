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
ENTRY_ID = (*TARGET, *ITEM_ID, "datapointid", "corpusid", "index", "idx", "member", "value")
"""The target, inside one entry of a ranking."""

RANK = _words(
    "rank ranking position pos slot order rankposition recrank ranks positions sortorder "
    "displayorder"
)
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
CATEGORY = _words("category categories classification tag tags :label _labels val verdict")
TITLE = _words("title headline videotitle itemtitle name label")

GRADE = _words("harm harmscore harmgrade grade")
STRENGTH = _words("score probability prob confidence")
"""The grade of a category that stands beside it. Only the first of these two lists is sure."""
CATEGORY_OF_GRADE = (
    "category",
    *(
        what + kind
        for what in _words("harm label violation abuse risk policy")
        for kind in _words("category type name area")
    ),
    *_words("violation policy attribute"),
)
LABELLER = tuple(
    name + tail
    for name in _words("labeller labeler src classifier detector annotator rater judge factchecker")
    for tail in ("", "id", "name")
) + _words("labelledby labeledby labelsource ratedby flaggedby classifiedby")
MAYBE_LABELLER = tuple(
    name + tail
    for name in _words("source model reviewer moderator provider vendor issuer scanner")
    for tail in ("", "id", "name")
) + _words("reviewedby moderatedby decidedby decisionsource origin by")
EXPIRES = _words(
    "expires exp expiresat expireson expiry expirydate expirytime expiration expirationdate "
    "expirationtime expireat labelexpires validto validuntil validthru effectiveto effectiveuntil"
)
REASON = _words("reason labelreason rationale")

VERSION = ("version",)
DELETED = _words(
    "deleted isdeleted fivetrandeleted softdeleted tombstone deletedat deletedon deletedflag "
    "deleteflag deleteddate deletedtime deletetime"
)
OPERATION = _words(
    "__op op changetype operation rowkind optype changeoper metadataaction sign mzdiff"
)
"""The field in which a log of changes says whether a row was inserted, updated or deleted."""
END = (
    *EXPIRES,
    *_words("effectiveend effectiveenddate validtodate rowend sysend sysendtime endat"),
    *_words("availableuntil availableto ttl"),
)
"""The time until which a row is in use."""
END_OF_EDGE = _words("enddate endedat endtime endts todate until")
"""Beside an item, these may as well say when a broadcast ended."""
START = _words("validfrom effectivefrom availablefrom publishat")
"""The time from which a row is in use."""
TAKEN_BACK = _words("negated withdrawn retracted revoked overturned rescinded")
WITHDRAWN = ("neg", *(form.format(w) for form in ("{}", "is{}", "{}at") for w in TAKEN_BACK))
SEQUENCE = _words("commitversion lsn startlsn scn seq seqno sequence sequencenumber changeseq")
TIME = _words("committimestamp cts updatedat modifiedat timestamp ts tsms time eventtime")
_OTHER_TIME = re.compile(r"(?!creat|publish|upload|delet|expir|remov)\w+(ed(at|on)|timestamp|tsms)")
_CLOCK = re.compile(
    r"\w*(version|revision|generation|ordinal|offset|lsn|scn|seq(no|num)?|sequence(number)?"
    r"|synced|modified|updated)|rev|(op|event|change|commit|load|ingest\w*)(ts|time|date)"
)
_AUDIENCE = re.compile(
    r"\w*(shelf|surface|placement|widget|carousel|module|rail|slate|variant|locale|market)"
    "(id|name|type|code)?|arm|experiment(id|arm|group)?|abgroup|pagetype|audience"
)
_WIDER_AUDIENCE = re.compile(
    "(lang|language|country|region|territory|jurisdiction|site|tenant|platform|device|segment"
    "|task|tab|feed|algo|algorithm|strategy|scenario)(id|name|type|code)?"
)
_PAGE = re.compile("(next)?(page|cursor|continuation)(no|num|number|index|token)?|hasmore")
_RUN = re.compile("version|run|batch|job|build|model|snapshot|export|file|folder|day|date")

_NEO4J_ROLE = re.compile(r".*:(id|start_id|end_id|label|type|ignore)\s*(\(.*\))?\s*(\{.*\})?")
_BOOKKEEPING = re.compile(
    r"(?:_\w+?|dbt|row|record|cdc|etl|dwh?|scd|sys|meta|header_)_(?:is_)?"
    r"(deleted|deleted_at|valid_to|valid_from|updated_at|active|current|op|operation|change_oper)"
)
"""A tool that copies tables puts its own name in front, as in `_sdc_deleted_at`."""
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
    if marker := _BOOKKEEPING.fullmatch(name):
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


def find_time(fields: Iterable[str], *, in_log: bool = False) -> str | None:
    """Return the field that most likely says when each row was written.

    A log of changes needs an order, so there any field that `is_clock` will do.
    """
    fields = list(fields)
    other = next((field for field in fields if _OTHER_TIME.fullmatch(plain_name(field))), None)
    return (
        find((*SEQUENCE, *TIME), fields)
        or other
        or next(filter(is_clock, fields if in_log else ()), None)
        or find(("createdat", "date", "validfrom"), fields)
    )


def is_clock(name: str) -> bool:
    """Return whether a field's name says that its values rise from one write to the next."""
    plain = plain_name(name)
    return plain in (*SEQUENCE, *TIME) or any(p.fullmatch(plain) for p in (_CLOCK, _OTHER_TIME))


@lru_cache(maxsize=1024)
def is_audience(name: str, *, widely: bool = False) -> bool:
    """Return whether a field says where or to whom its row applies, as `shelf` and `locale` do.

    `widely` includes names such as `language`, which may also describe a recommended item.
    """
    patterns = (_AUDIENCE, _WIDER_AUDIENCE, _PAGE) if widely else (_AUDIENCE,)
    return any(pattern.fullmatch(plain_name(name)) for pattern in patterns)


def is_page(name: str) -> bool:
    """Return whether a field says which page of an answer its row is, or that more follow."""
    return bool(_PAGE.fullmatch(plain_name(name)))


def is_of_run(name: str, values: Iterable[str]) -> bool:
    """Return whether a field numbers the run or model behind a row, which a later one replaces.

    >>> is_of_run("model", ["v1", "v2"]), is_of_run("model", ["related", "trending"])
    (True, False)
    """
    return bool(_RUN.search(plain_name(name))) and any(re.search(r"\d", v) for v in values)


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
