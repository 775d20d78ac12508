"""Estimated spares for a graph that was read from tables, where the user asks for them."""

import re
from pathlib import Path

import polars as pl

from offramp.connector.ingest.files.formats.detection import Source
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.graphs import TableGraph
from offramp.connector.ingest.files.read.vectors import read_vectors
from offramp.engine.candidates.neighbours import Space
from offramp.engine.candidates.spares import add_spares, without_spares
from offramp.engine.errors import InputError
from offramp.engine.rules.rulebook import rules_of
from offramp.engine.wording import counted

TWO_HOPS = "two-hops"


def supply_spares(
    graph: TableGraph, spares: Source | None, options: ReadOptions
) -> tuple[frozenset[str], list[str]]:
    """Add estimated spares if asked to. Return the ids of the lists that got some, and notes."""
    notes: list[str] = []
    estimated: list[str] = []
    if spares is not None:
        space = None
        if not isinstance(spares, str):
            ids = pl.Series(list(graph.catalogue.ids), dtype=pl.String)
            vectors, notes = read_vectors(spares, ids, graph.listed, options)
            space = Space.of_embeddings(vectors)
        graph.catalogue, sources = add_spares(graph.catalogue, space)
        estimated = graph.catalogue.ids.names(sources.tolist())
        origin = "from two hops away" if space is None else "from the embeddings"
        notes.append(f"Estimated spares {origin} for {counted(len(estimated), 'list')}.")
    if lacking := len(without_spares(graph.catalogue)):
        offer = f", or estimate some with --spares {TWO_HOPS} or --spares EMBEDDINGS"
        allowed = " that the rules allow" * bool(rules_of(graph.catalogue.guard))
        limit = "can only be reordered" if graph.catalogue.model.reorder else "cannot be rewired"
        notes.append(
            f"{counted(lacking, 'harmful list')} {limit}, having no spares: neutral "
            f"entries after rank {graph.catalogue.model.slots} (--slots){allowed}. "
            f"Export longer rankings{offer if spares is None else ''}."
        )
    return frozenset(estimated), notes


def spares_source(spares: str | None) -> Source | None:
    """Parse --spares: `two-hops` in any spelling, or else the path of embeddings."""
    if spares is None:
        return None
    if re.fullmatch(r"(two|2)[-_ ]?hops?", spares.lower()):
        return TWO_HOPS
    if not Path(spares).exists():
        raise InputError(f"--spares is {spares!r}, but must be {TWO_HOPS} or a file of embeddings.")
    return Path(spares)
