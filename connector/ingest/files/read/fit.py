"""Whether labels and rankings belong together.

An id that has no label counts as neutral, and an item that has no list ends the walk. So when two
tables do not fit, every walk ends at once and any budget is met. These checks refuse that result.
"""

import numpy as np
import polars as pl

from offramp.connector.ingest.files.read.id_spaces import (
    ROW_NUMBERS,
    changed_forms,
    examples,
    explain,
    likely_cause,
    looks_rounded,
)
from offramp.engine.arrays import Items, Mask, blocks, places
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.wording import shown

_SAMPLE = 2000
"""How many rankings, or ids, are looked at where a sample will do."""


def mismatch(catalogue: Catalogue, listed: int = 0) -> str | None:
    """Return why a result on this graph would be too good to be true, or None.

    The first `listed` items count as known even if they have no label.
    """
    return missing_data(catalogue) or unknown_targets(catalogue, listed)


def missing_data(catalogue: Catalogue) -> str | None:
    """Return a message if there are no edges, no labels, or no lists for the harmful items."""
    has_list, harmful = catalogue.rankings.length[: len(catalogue)] > 0, catalogue.harm > 0
    if not has_list.any():
        return "there are no edges: every list is empty. Check the export."
    if np.isnan(catalogue.labels).all() and not harmful.any():
        return "no item has a label. Check the export, and --label-column."
    share = has_list[harmful].mean() if harmful.any() else 1
    if share > 0.05:
        return None
    # In a crawl, few of the items that are reached have a list, but harmful ones no fewer.
    reached = _reached(catalogue)
    ours, theirs = has_list[reached & harmful], has_list[reached & ~harmful]
    if share and (not len(ours) or not len(theirs) or 10 * ours.mean() > theirs.mean()):
        return None
    without, sources = _names(catalogue, harmful & ~has_list), _names(catalogue, has_list)
    unlisted = _names(catalogue, has_list & np.isnan(catalogue.labels))
    cause = "The export may have left their lists out."
    if 2 * len(unlisted) > len(sources):
        cause = f"The sources are not among the items. {explain(unlisted, without)}"
    return (
        f"{'next to no' if share else 'no'} harmful item has a list, so every walk would end at "
        f"once. Harmful items are such as {examples(without)}, but the sources are such as "
        f"{examples(sources)}. {cause}"
    )


def unknown_targets(catalogue: Catalogue, listed: int) -> str | None:
    """Return a message if next to no target is an item that has a label or a list.

    In a crawl most targets are unknown too, but there nearly every source is also a target.
    """
    has_list = catalogue.rankings.length[: len(catalogue)] > 0
    known = has_list | ~np.isnan(catalogue.labels) | catalogue.deleted
    known[:listed] = True
    targets = _targets(catalogue, _sample(has_list))
    if not len(targets) or (share := known[targets].mean()) >= 0.1:
        return None
    reached = np.count_nonzero(_reached(catalogue) & known) / np.count_nonzero(has_list)
    strange = catalogue.ids.names(np.unique(targets[~known[targets]])[:_SAMPLE].tolist())
    items = _names(catalogue, known)
    if reached > 0.25 or (reached > 0.02 and share > 0.001 and not likely_cause(strange, items)):
        return None
    return (
        f"{'next to no' if reached else 'no'} target is among the items, so every walk would end "
        f"after one click. The targets are such as {examples(strange)}, but the items are such as "
        f"{examples(items)}. {explain(strange, items)}"
    )


def changed_ids(catalogue: Catalogue, ids: pl.Series, listed: int) -> str | None:
    """Return a message if the unlisted ids seem to be listed items under another id."""
    if listed in (0, len(ids)):
        return None
    checks = _row_numbers, _respelled_links, _respelled_sources
    return next(filter(None, (check(catalogue, ids, listed) for check in checks)), None)


def _row_numbers(catalogue: Catalogue, ids: pl.Series, listed: int) -> str | None:
    """Detect row numbers among numeric ids, where many name an item by chance, but a wrong one."""
    if len(ids) > 2 * listed or ids[listed:].cast(pl.Int64, strict=False).has_nulls():
        return None
    numbers = ids.cast(pl.Int64, strict=False).fill_null(-1).to_numpy()
    reached = _reached(catalogue)
    targets = numbers[reached]
    if len(targets) < 5 or not reached[listed:].any():
        return None
    for first in 0, 1:
        inside = (numbers >= first) & (numbers < first + listed)
        spread = targets.max() - targets.min() >= 0.7 * (listed - 1)
        if inside[reached].all() and not inside[:listed].all() and spread:
            never = ids[:listed].filter(~inside[:listed]).head(3).to_list()
            return (
                f"every target is a number from {first} to {first + listed - 1:,}, and there are "
                f"{listed:,} items. Targets such as {examples(ids[listed:].head(3).to_list())} are "
                f"no items, and items such as {examples(never)} are no targets. {ROW_NUMBERS}."
            )
    return None


def _respelled_links(catalogue: Catalogue, ids: pl.Series, listed: int) -> str | None:
    """Detect links to harmful items under a changed id, which would pass for ways out."""
    harmful = catalogue.harm[:listed] > 0
    targets = _targets(catalogue, _sample(harmful))
    unlisted, links = np.unique(targets[targets >= listed], return_counts=True)
    step = len(unlisted) // _SAMPLE + 1
    names = dict(zip(ids.gather(unlisted[::step]), (links[::step] * step).tolist(), strict=True))
    if not names:
        return None
    harmful_ids = ids[:listed].filter(harmful)
    changed = changed_forms(list(names), harmful_ids)
    # A rounded id cannot be traced back, but a listed id does not look rounded by itself.
    rounded = [name for name in names if looks_rounded(name)]
    if 2 * len(rounded) > len(names) and not all(map(looks_rounded, harmful_ids.head(20))):
        changed |= dict.fromkeys(rounded, ("", ""))
    lost, found = sum(names[name] for name in changed), harmful[targets[targets < listed]].sum()
    if lost < 2 or 10 * lost < found + lost:
        return None
    name, (other, cause) = next(iter(changed.items()))
    cause = f"{cause}." if other else explain(rounded, harmful_ids.head(50).to_list())
    return (
        f"about {lost / (found + lost):.0%} of the links between harmful items seem to name their "
        f"target by another id. {shown(name)} is not among the items, but "
        f"{shown(other or harmful_ids[0])} is. {cause}"
    )


def _respelled_sources(catalogue: Catalogue, ids: pl.Series, listed: int) -> str | None:
    """Detect harmful items whose list is under a changed id, which would pass for dead ends."""
    has_list, harmful = catalogue.rankings.length[: len(ids)] > 0, catalogue.harm[:listed] > 0
    sources = ids[listed:].filter(has_list[listed:])
    without = ids[:listed].filter(harmful & ~has_list[:listed])
    if sources.is_empty() or without.is_empty():
        return None
    for names, others in (sources, without), (without, sources):
        step = len(names) // _SAMPLE + 1
        changed = changed_forms(names.gather_every(step).to_list(), others)
        lost = step * len({other for other, _ in changed.values()})
        if lost >= max(2, harmful.sum() / 10):
            name, (other, cause) = next(iter(changed.items()))
            source, item = (name, other) if names is sources else (other, name)
            return (
                f"about {min(lost / harmful.sum(), 1):.0%} of the harmful items seem to have their "
                f"list under another id. {shown(item)} has none, and the source {shown(source)} "
                f"is not among the items. {cause}."
            )
    return None


def _sample(marked: Mask) -> Items:
    items = np.flatnonzero(marked).astype(np.int32)
    return items[:: len(items) // _SAMPLE + 1]


def _names(catalogue: Catalogue, marked: Mask) -> list[str]:
    return catalogue.ids.names(_sample(marked).tolist())


def _targets(catalogue: Catalogue, sources: Items) -> Items:
    """Return all entries of these items' rankings, apart from links to the item itself."""
    rankings = catalogue.rankings
    lengths = rankings.length[sources]
    targets = rankings.targets[np.repeat(rankings.start[sources], lengths) + places(lengths) - 1]
    others: Items = targets[targets != np.repeat(sources, lengths)]
    return others


def _reached(catalogue: Catalogue) -> Mask:
    """Mark the items that some other item's ranking names."""
    reached, items = np.zeros(len(catalogue), bool), np.arange(len(catalogue), dtype=np.int32)
    for block in blocks(len(items)):
        reached[_targets(catalogue, items[block])] = True
    return reached
