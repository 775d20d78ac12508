"""Which way the numbers of an edges table run: their column's name, held against their order."""

import math
import re
from typing import NamedTuple

import numpy as np

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.scores import Kind, kind_by_name, rising
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.edges import EdgeTable
from offramp.connector.ingest.files.read.grouping import EqualRankings, Groups
from offramp.connector.ingest.files.read.numbers import has_fractions
from offramp.engine.arrays import Floats

_SAMPLE = 2000
"""How many rankings are looked at."""
_NO_CHANCE = math.log(500)
_CYPHER_PROPERTY = re.compile(r"\w{1,3}\.\w+")
_SOUNDS_LIKE_SCORE = re.compile("score|sim|relev|weight|dist")


class Trend(NamedTuple):
    """How a column's values run down the rankings in which they differ."""

    rankings: int
    rising: int
    falling: int
    ending_higher: int
    evidence: float
    """−log of the chance that the rising and falling ones, if shuffled, would be in order."""
    by_chance: float
    """How many would rise if all were shuffled."""

    def clearly(self, count: int) -> bool:
        return count >= 0.8 * self.rankings and self.evidence >= _NO_CHANCE


def settle_kind(edges: EdgeTable, groups: Groups, table: Table) -> Kind:
    """Return what the scores are, and move the column that holds them to `score`.

    Ranks, and the order of a list, say what is best. Without them the order depends on the kind,
    so a name that disagrees with the order of the rows is an error.
    """
    sample, options = groups.sample(_SAMPLE), table.options
    if "rank" in table.columns and not options.rank_column and edges.ranks is not None:
        if edges.scores is None and kind_by_name(table.columns["rank"]) == "distance":
            _give_role(edges, table, "rank", "score")
        elif table.shape == "rows":
            _check_ranks(edges, sample, table)
    if edges.scores is None and edges.ranks is None and not options.rank_column:
        _adopt_unnamed_rank(edges, sample, table)
    unnamed = edges.scores is None
    if unnamed:
        _adopt_unnamed_score(edges, sample, table)
    edges.numbers = {r: v for r, v in edges.numbers.items() if not r.startswith("column ")}
    if edges.scores is None and options.scores == "count":
        edges.numbers["score"], table.columns["score"] = np.ones(len(edges.lines)), "each row"
    if options.scores or edges.scores is None:
        return options.scores or "similarity"
    name = table.columns["score"]
    kind, trend = kind_by_name(name), _trend(edges.scores, edges.ranks, sample)
    if kind == "count":
        return kind
    if unnamed and trend.rising and not _SOUNDS_LIKE_SCORE.search(names.plain_name(name)):
        return "distance"  # The name, such as FAISS's `D`, says nothing against the rows.
    if edges.ranks is not None:
        against = trend.falling if kind == "distance" else trend.rising
        if table.shape == "rows" and trend.clearly(against):
            _check_ranks_rise(edges, sample, kind, table)
        if kind == "distance" and trend.falling > max(trend.rising, trend.rankings / 2):
            table.note(f"{name!r} falls down each ranking, so it was read as a similarity.")
            return "similarity"
        if kind != "distance" and trend.ending_higher >= max(0.9 * trend.rankings, 8):
            table.note(f"{name!r} rises down each ranking, so it was read as a distance.")
            return "distance"
        return kind
    if options.score_column and kind == "distance" and trend.falling > trend.rankings / 2:
        return "similarity"
    against = trend.falling if kind == "distance" else trend.rising
    if table.rows_have_order and trend.clearly(against):
        way = "falls" if kind == "distance" else "rises"
        sign = f"{name!r} {way} down the rows of each source"
        if kind == "distance" or not _is_from_graph_store(table):
            raise ambiguous(table, sign)
        table.note(f"{sign}. Higher is taken as better; --scores distance says otherwise.")
    return kind


def rises_beyond_chance(edges: EdgeTable, groups: Groups) -> bool:
    """Return whether more of the sorted rankings have rising scores than chance explains."""
    trend = _trend(edges.numbers["score"], None, groups.sample(_SAMPLE))
    return trend.rising >= 2 * trend.by_chance


def ambiguous(table: Table, sign: str) -> Exception:
    return table.error(
        f"{sign}, which does not fit its name. Pass --scores similarity if a higher number is "
        "better, or --scores distance if a lower one is."
    )


def _is_from_graph_store(table: Table) -> bool:
    """Graph tools list edges in an order of their own. Neo4j's is often the reverse of yours."""
    name, source = table.columns["score"], names.plain_name(table.columns["source"])
    from_cypher = source in ("_start", ":startid") or bool(_CYPHER_PROPERTY.fullmatch(name))
    return from_cypher or table.unit == "edge" or names.plain_name(name) == "weight"


def _check_ranks(edges: EdgeTable, sample: list[EqualRankings], table: Table) -> None:
    """Refuse fractions that are named as a rank but fall down the rows, as scores do."""
    ranks, name = edges.numbers["rank"], table.columns["rank"]
    if table.rows_have_order and any((block.get(ranks) % 1 > 0).any() for block in sample):
        trend = _trend(ranks, None, sample)
        if trend.clearly(trend.falling):
            as_score = f" --score-column {name}" if edges.scores is None else ""
            raise table.error(
                f"{name!r} falls down the rows of each source, as a score does. Pass "
                f"--rank-column none{as_score} if higher is better, or else --rank-column {name}."
            )


def _check_ranks_rise(
    edges: EdgeTable, sample: list[EqualRankings], kind: Kind, table: Table
) -> None:
    """Refuse ranks that both the scores and the rows contradict, as pandas' `rank()` gives."""
    rows = _trend(edges.numbers["rank"], None, sample)
    if "rank" in table.columns and not table.options.rank_column and rows.clearly(rows.falling):
        better, scores = ("lower", "similarity") if kind == "distance" else ("higher", "distance")
        raise table.error(
            f"the rows and {table.columns['score']!r} both put the highest "
            f"{table.columns['rank']!r} first. Pass --rank-column none if a {better} score is "
            f"better, or --scores {scores} if the lowest rank is."
        )


def _unknown_columns(edges: EdgeTable) -> list[str]:
    return [role for role in edges.numbers if role.startswith("column ")]


def _adopt_unnamed_rank(edges: EdgeTable, sample: list[EqualRankings], table: Table) -> None:
    """Take a column of an unknown name as the rank, if it counts 1, 2, 3 in every ranking.

    Rows that come in that order already need no rank.
    """
    if sum(len(block.sources) for block in sample) < 3:
        return
    for role in _unknown_columns(edges):
        column = edges.numbers[role]
        counts = (np.sort(b.get(column)) == column.min() + np.arange(b.length) for b in sample)
        shuffled = any((np.diff(block.get(column)) < 0).any() for block in sample)
        if shuffled and column.min() in (0, 1) and all(each.all() for each in counts):
            _give_role(edges, table, role, "rank")
            return


def _adopt_unnamed_score(edges: EdgeTable, sample: list[EqualRankings], table: Table) -> None:
    """Take fractions of an unknown name as the score, if they are in order in every ranking.

    If they are not, they may still be all that gives the order, and the user is asked.
    """
    doubtful = []
    for role in _unknown_columns(edges):
        name, column = table.columns[role], edges.numbers[role]
        if not (names.could_be_score(name) and has_fractions(column)):
            continue
        trend, distance = _trend(column, edges.ranks, sample), kind_by_name(name) == "distance"
        sounds = distance or _SOUNDS_LIKE_SCORE.search(names.plain_name(name))
        as_named = trend.rising if distance else trend.falling
        ordered = max(trend.rising, trend.falling)
        if 0 < ordered == trend.rankings and ((sounds and as_named) or trend.clearly(ordered)):
            if not np.isnan(column.min()):
                _give_role(edges, table, role, "score")
                return
        elif trend.rankings and edges.ranks is None:
            alone = sum(bool(names.plain_name(cell)) for cell in table.header) == 3
            if sounds or (ordered < trend.rankings and (alone or _are_scattered(edges, sample))):
                doubtful.append(name)
    for name in doubtful[:1]:
        by_number = name.removeprefix("column ").isdigit() and name in table.header
        flag = table.header.index(name) + 1 if by_number else name
        raise table.error(
            f"it has no ranks, and its rows are not in the order of {name!r}. Pass --score-column "
            f"{flag} to order by it, or --score-column none to keep the order of the rows."
        )


def _are_scattered(edges: EdgeTable, sample: list[EqualRankings]) -> bool:
    """Return whether most sources' rows lie apart, as after a join, and so show no order."""
    apart = [np.ptp(block.get(edges.lines), axis=1) >= 3 * block.length for block in sample]
    return bool(np.concatenate(apart).mean() > 0.5)


def _give_role(edges: EdgeTable, table: Table, old: str, new: str) -> None:
    edges.numbers[new] = edges.numbers.pop(old).astype(np.float64, copy=False)
    table.columns[new] = table.columns.pop(old)


def _trend(column: Floats, ranks: Floats | None, sample: list[EqualRankings]) -> Trend:
    totals = np.zeros(len(Trend._fields))
    for block in sample:
        values = block.get(column)
        if ranks is not None:  # Tied ranks go by falling score.
            values = np.take_along_axis(values, np.lexsort((-values, block.get(ranks))), axis=1)
        steps = np.count_nonzero(np.nan_to_num(np.diff(values)), axis=1)
        up, down = rising(values), rising(-values)
        higher = values[:, -1] > values[:, 0]
        orders = np.array([math.lgamma(count + 2) for count in steps])  # log of their number
        evidence, by_chance = orders[up | down].sum(), np.exp(-orders[steps > 0]).sum()
        totals += np.array(
            [(steps > 0).sum(), up.sum(), down.sum(), higher.sum(), evidence, by_chance]
        )
    return Trend(int(totals[0]), int(totals[1]), int(totals[2]), int(totals[3]), *totals[4:])
