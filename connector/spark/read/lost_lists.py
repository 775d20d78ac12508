"""Finding harmful items whose list stands under a changed id. Each would pass for a dead end.

Two samples of a large graph share next to no ids. So one side is sampled, and every block looks for
what those ids may be forms of.
"""

from collections.abc import Iterator
from functools import partial

import polars as pl

from offramp.connector.ingest.files.read.id_spaces import changed_forms, respellings, without_affix
from offramp.connector.spark.blocks import Block
from offramp.connector.spark.census import Census, kinds
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.engine.wording import shown

_SAMPLE = 1000
_SOURCES, _ITEMS = "unlisted with a list", "harmful with no list"


def lost_lists(blocks: Messages, census: Census) -> str | None:
    """Return a message if that holds for a tenth of the harmful items, as the local check does."""
    counts = census.counts
    least = max(2, counts["harmful"] / 10)
    if min(counts[_SOURCES], counts[_ITEMS]) < least:
        return None
    names = {
        kind: _ids(blocks, kind, pl.col("id").hash(3) / 2.0**64 <= _SAMPLE / counts[kind]).to_list()
        for kind in (_SOURCES, _ITEMS)
    }
    for kind, other_kind in (_SOURCES, _ITEMS), (_ITEMS, _SOURCES):
        width = len(names[other_kind][0])
        guesses = {g for n in names[kind] for g, _ in (*respellings(n, width), *without_affix(n))}
        meant = _ids(
            blocks,
            other_kind,
            pl.col("id").is_in(pl.Series(sorted(guesses), dtype=pl.String).implode()),
        )
        changed = changed_forms(names[kind], meant)
        lost = len({other for other, _ in changed.values()}) * counts[kind] / len(names[kind])
        if lost >= least:
            name, (other, cause) = next(iter(changed.items()))
            source, item = (name, other) if kind == _SOURCES else (other, name)
            return (
                f"about {min(lost / counts['harmful'], 1):.0%} of the harmful items seem to have "
                f"their list under another id. {shown(item)} has none, and the source "
                f"{shown(source)} is not among the items. {cause}."
            )
    return None


def _ids(blocks: Messages, kind: str, chosen: pl.Expr) -> pl.Series:
    found: pl.Series = pl.concat(blocks.then(partial(_find, kind=kind, chosen=chosen)).reports())
    return found.sort()


def _find(task: Task, kind: str, chosen: pl.Expr) -> Iterator[BlockMessage]:
    block = task.get(Block)
    yield report(block.items().filter(kinds(block)[kind]).filter(chosen)["id"])
