"""From edges in any order, with or without ranks and scores, to each item's ranking."""

from collections import Counter

import numpy as np
import polars as pl

from offramp.connector.ingest.events.types import MAX_SCORE
from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.scores import (
    LONGER_THAN_CHANCE,
    Kind,
    relevance_of_distances,
    relevance_of_scores,
    rising,
    unusable,
)
from offramp.connector.ingest.files.formats.extras import family
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.direction import (
    ambiguous,
    rises_beyond_chance,
    settle_kind,
)
from offramp.connector.ingest.files.read.edges import EdgeTable
from offramp.connector.ingest.files.read.grouping import EqualRankings, Groups, group_by_source
from offramp.connector.ingest.files.read.sorting import add_up_repeats, drop, sort_rankings
from offramp.engine.graph.rankings import Rankings
from offramp.engine.rules.attributes import UNKNOWN
from offramp.engine.wording import counted

_NEARLY_ALL = 0.8
_FIRST_OF_PAIR = ("item1", "node1", "id1", "itema")


def rankings_of(edges: EdgeTable, ids: pl.Series, table: Table) -> Rankings:
    """Order by rank, then by score, then as the rows came, and turn scores into relevance."""
    groups = group_by_source(edges, len(ids))
    kind = table.kind = settle_kind(edges, groups, table)
    _check(edges, kind, table)
    _check_both_directions(edges, ids, table)
    add_up_repeats(edges, groups, kind, table)
    sort_rankings(edges, groups, ids, kind, table)
    _settle_self_links(edges, groups, table)
    _to_relevance(edges, groups, kind, table)
    scores, clicks = edges.numbers["score"], edges.numbers.get("clicks")
    rankings = Rankings.scattered(groups.starts, groups.lengths, edges.targets, scores, clicks)
    for key, name in family(edges.numbers, "attribute").items():
        rankings.marks[name] = np.nan_to_num(edges.numbers[key], nan=UNKNOWN).astype(np.int8)
    return rankings


def _check(edges: EdgeTable, kind: Kind, table: Table) -> None:
    role, key = ("rank", edges.ranks) if edges.ranks is not None else ("score", edges.scores)
    if key is not None and np.isnan(key.min()):
        raise table.error(
            f"the {role} is empty, so the entry has no place in its ranking. Fill it in, "
            f"or pass --{role}-column none.",
            int(edges.lines[np.isnan(key)].min()),
        )
    if edges.scores is not None and np.fmax.reduce(edges.scores) > MAX_SCORE:
        line = int(edges.lines[edges.scores > MAX_SCORE].min())
        raise table.error(f"the score passes the limit of {MAX_SCORE:g}. Scale them down.", line)
    if (clicks := edges.numbers.get("clicks")) is not None:
        for line in np.sort(edges.lines[(clicks < 0) | (clicks > MAX_SCORE)])[:1].tolist():
            name = table.columns["clicks"]
            raise table.error(f"{name!r} is no probability or count. Give 0 or more.", line)
    if len(edges.lines) and edges.ranks is None:
        by = "by distance, lowest first" if kind == "distance" else "by score, highest first"
        by = "as its rows came" if edges.scores is None else by
        table.note(f"no ranks, so each ranking is ordered {by}.")
    if len(edges.lines) and edges.scores is None:
        table.note("no scores, so relevance is taken as 1 / log2(1 + rank).")


def _check_both_directions(edges: EdgeTable, ids: pl.Series, table: Table) -> None:
    """Refuse symmetric pairs that are stored once each, along which no walk could come back."""
    name = table.columns.get("source", "")
    if edges.ranks is not None or plain_name(name) not in _FIRST_OF_PAIR or len(edges.lines) < 6:
        return
    step = len(edges.lines) // 10_000 + 1
    ends = pl.DataFrame(
        {"u": ids.gather(edges.sources[::step]), "v": ids.gather(edges.targets[::step])}
    )
    orders = ends, ends.cast(pl.Int64, strict=False)
    if any((order["u"] < order["v"]).fill_null(False).all() for order in orders):
        table.doubt(
            f"{name!r} is the lower id of every pair, so no walk could come back. If a pair "
            "recommends both ways, add a column `undirected` that is true."
        )


def _settle_self_links(edges: EdgeTable, groups: Groups, table: Table) -> None:
    """Drop each item from its own ranking if nearly all start so, as the hits of a search do."""
    if not len(linking := edges.sources[edges.sources == edges.targets]):
        return
    several, linked = np.count_nonzero(groups.lengths > 1), groups.only(linking)

    def count(block: EqualRankings) -> Counter[str]:
        own = block.get(edges.targets) == block.sources[:, None]
        found = Counter(any=int(own.sum()))
        if block.length == 1:
            return found
        first, last = own[:, 0], own[:, -1]
        if edges.scores is not None:  # An identical item may come before it.
            scores = block.get(edges.scores)
            first = first | (own & (scores == scores[:, :1])).any(axis=1)
        return found + Counter(first=int(first.sum()), last=int((last & ~first).sum()))

    found, choice = sum(linked.map(count), Counter[str]()), table.options.self_links
    usual = max(_NEARLY_ALL * several, 3)
    by_score = edges.ranks is None and edges.scores is not None
    if found["last"] >= usual and by_score and not (choice or table.options.scores):
        raise ambiguous(table, f"by {table.columns['score']!r}, each item is its own worst match")
    rankings = counted(found["any"], "ranking")
    if choice == "drop" or (found["first"] >= usual and not choice):
        linked.map(lambda b: drop(b, b.get(edges.targets) == b.sources[:, None], edges, groups))
        table.dropped_self_links = True
        table.note(f"skipped the item itself in {rankings}. --self-links keep keeps it.")
    else:
        table.note(f"{rankings} with a link to the item itself, which is kept.")


def _to_relevance(edges: EdgeTable, groups: Groups, kind: Kind, table: Table) -> None:
    scored = edges.scores is not None
    if not scored:
        edges.numbers["score"] = np.full(len(edges.targets), np.nan)
    scores = edges.numbers["score"]
    if kind == "similarity" and not (table.options.scores or table.is_part):
        table.shortest_rising = 2 if rises_beyond_chance(edges, groups) else LONGER_THAN_CHANCE

    def convert(block: EqualRankings) -> Counter[str]:
        values = block.get(scores)
        far = np.full(len(values), kind == "distance")
        if 0 < table.shortest_rising <= block.length:
            far = rising(values)
        if values.min() >= 0 and not far.any():
            return Counter()
        near, relevance = values[~far], np.empty_like(values)
        relevance[far] = relevance_of_distances(values[far])
        relevance[~far] = relevance_of_scores(near)
        block.put(scores, relevance)
        by_rank = unusable(near)
        clipped = int((near[~by_rank] < 0).sum())
        return Counter(far=int(far.sum()), by_rank=int(by_rank.sum()), clipped=clipped)

    if kind != "distance" and len(scores) and scores.min() >= 0:
        ends = scores[groups.starts + groups.lengths - 1]
        groups = groups.only(ends > scores.take(groups.starts, mode="clip"))
    found = sum(groups.map(convert), Counter[str]())
    if found["far"] and kind != "distance":
        table.note(
            f"{counted(found['far'], 'ranking')} whose scores rise with the rank, read as "
            "distances. --scores similarity takes them as they are."
        )
    if found["far"]:
        table.note("with distances, relevance is 1 / log2(1 + rank), and less for a far entry.")
    if found["by_rank"] and scored:
        table.note(
            f"{counted(found['by_rank'], 'ranking')} with a missing score or none above 0; "
            "there, relevance is taken as 1 / log2(1 + rank)."
        )
    if clipped := found["clipped"]:
        table.note(f"{counted(clipped, 'negative score')}, kept in order but worth 0 in nDCG.")
