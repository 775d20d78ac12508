"""The ways into a graph, each taking the same records."""

import json

import polars as pl

from offramp.connector.graph import Graph
from offramp.connector.ingest.editor import Editor
from offramp.connector.ingest.events.batch import Record
from offramp.connector.ingest.events.decoder import BadEvent, Decoder
from offramp.connector.ingest.files import read_graph
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.labels.harm import HarmRules
from offramp.worker.config.settings import GraphSettings

NOW = 1_750_000_000
PAST, FUTURE = "2020-01-01T00:00:00Z", "2999-01-01T00:00:00Z"


def saved(folder, name, rows, form):
    """Return the rows as a frame, or as the path of a file of that form."""
    if form == "jsonl":
        (folder / name).write_text("".join(json.dumps(row) + "\n" for row in rows))
        return folder / name
    frame = pl.DataFrame(rows, infer_schema_length=None)
    if form == "frame":
        return frame
    getattr(frame, f"write_{form}")(folder / name)
    return folder / name


def from_tables(items, edges, events_follow=False, **given):
    settings = GraphSettings(**{"slots": 2} | given)
    model, options, guard = settings.model(), settings.read_options(), settings.guard()
    return read_graph(items, edges, model, options, guard=guard, events_follow=events_follow)


class Stream:
    """A graph that takes events. It starts empty, or as the given one."""

    def __init__(self, graph=None, label_topics=(), **given):
        settings = GraphSettings(**{"slots": 2} | given)
        self.graph = graph or Graph(Catalogue(settings.model()), rules=HarmRules.of(settings))
        self.graph.catalogue.protect(settings.guard())
        self.decoder, self.refusals = Decoder(settings), []
        self.editor = Editor(self.graph, label_topics)

    def send(self, *events, topic=None):
        for event in events:
            try:
                edits = self.decoder.edits(Record(0, 0, None, json.dumps(event).encode(), topic))
            except BadEvent as refusal:
                self.refusals.append(str(refusal))
            else:
                self.editor.apply(edits, NOW)
        return self


def lists(graph):
    """Return each ranking without its deleted items."""
    catalogue = graph.catalogue
    found = {name: catalogue.rankings.get(item)[0] for item, name in enumerate(catalogue.ids)}
    found = {name: targets[~catalogue.deleted[targets]] for name, targets in found.items()}
    return {name: catalogue.ids.names(targets) for name, targets in found.items() if len(targets)}


def harms(graph):
    """Return the label and the categories of each item that has a label and is not deleted."""
    catalogue = graph.catalogue
    return {
        name: (graph.label(item), catalogue.categories.get(item))
        for item, name in enumerate(catalogue.ids)
        if graph.label(item) is not None and not catalogue.deleted[item]
    }


def harmful(graph):
    return {name for item, name in enumerate(graph.catalogue.ids) if graph.catalogue.harm[item]}
