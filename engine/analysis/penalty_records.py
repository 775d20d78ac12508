"""From a catalogue with penalties to what a re-ranker needs. A re-ranker never imports this."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from offramp.engine.arrays import Items
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.rules.attributes import TRUE, UNKNOWN
from offramp.engine.serving.records import Constants, ItemPenalty, Mode

_BLOCK = 1 << 16


def constants_of(
    catalogue: Catalogue, *, mode: Mode = "enforce", holdout: float = 0.0, holdout_salt: str = ""
) -> Constants:
    """The rule's constants. While the catalogue has no penalties, `enforce` becomes `waiting`."""
    model, guard = catalogue.model, catalogue.guard
    harmful = model.unlabelled == "harmful"
    unknown = ItemPenalty(
        harm=float(harmful),
        penalty=catalogue.usual_penalties[harmful],
        barred=model.labelled_spares or bool(guard.never_add),
        fixed="unknown" if guard.never_move else "",
    )
    return Constants(
        mode="waiting" if mode == "enforce" and catalogue.penalties is None else mode,
        slots=model.slots,
        tau=model.tau,
        lean=model.lean,
        rewire_from=model.rewire_from,
        unknown=unknown,
        match_groups=bool(guard.spare_matches),
        protected_items=guard.items,
        protected_edges=guard.edges,
        barred_items=guard.spares,
        holdout=holdout,
        holdout_salt=holdout_salt,
    )


def records_of(
    catalogue: Catalogue, items: Iterable[int] | None = None
) -> Iterator[tuple[str, ItemPenalty | None]]:
    """The id and the record of these items, by default of all. A deleted item's record is None."""
    numbers = iter(range(len(catalogue)) if items is None else items)
    while len(block := np.fromiter(islice(numbers, _BLOCK), np.int32)):
        names, deleted = catalogue.ids.names(block.tolist()), catalogue.deleted[block].tolist()
        for name, gone, record in zip(names, deleted, _records(catalogue, block), strict=True):
            yield name, None if gone else record


def _records(catalogue: Catalogue, items: Items) -> Iterator[ItemPenalty]:
    guard, attributes, penalties = catalogue.guard, catalogue.attributes, catalogue.penalties
    barred = catalogue.rulebook.refused(None, items, {})
    barred |= np.isnan(catalogue.labels[items]) & catalogue.model.labelled_spares
    flags = np.array([attributes.flags(name, items) for name in guard.never_move])
    flags = flags.reshape(-1, len(items))
    yes, unknown = (flags == TRUE).any(axis=0), (flags == UNKNOWN).any(axis=0)
    names = sorted(guard.spare_matches)

    def group(item: int) -> str | None:
        values = list(map(attributes.get(item).get, names))
        return None if None in values else json.dumps(values, ensure_ascii=False)

    return map(
        ItemPenalty,
        catalogue.harm[items].tolist(),
        [0.0] * len(items) if penalties is None else penalties[items].tolist(),
        barred.tolist(),
        np.where(yes, "yes", np.where(unknown, "unknown", "")).tolist(),
        map(group, items.tolist()) if names else [None] * len(items),
    )
