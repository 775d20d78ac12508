"""Views of small graphs."""

import math

from offramp.connector.graph import Graph
from offramp.connector.store.records import Change, Point
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.monitoring.alerts.alert import Alert, Cause, Item
from offramp.worker.web.page import snapshot
from tests.toys import toy

START = 1_700_000_000.0
MARKUP = "</title></svg><script>alert(1)</script><b>\"bold\" & '{{ 7 * 7 }}'</b>"


def view(graph, **fields):
    usual = {"name": "news", "budget": 10.0, "points": (), "changes": (), "alerts": ()}
    return snapshot(graph, Segregation(graph.catalogue), **usual | fields)


def point(second, z, **fields):
    usual = {"peak": z, "budget": 10.0, "active_rewirings": 0}
    return Point(at=START + second, max_segregation=z, **usual | fields)


def trapped(titles=(), clicks="uniform"):
    """a, b and c are a closed trap. x and y are a shallow one. n is everybody's spare."""
    rankings = {"a": "bcn", "b": "acn", "c": "abn", "x": "ymn", "y": "xyn"}
    return Graph(toy("a b c x y", rankings, slots=2, clicks=clicks), titles)


def opened(titles=()):
    """Two rewirings leave a, b and c shallower than x and y."""
    graph = trapped(titles)
    a, b, c = map(graph.catalogue.item, "abc")
    graph.catalogue.rewire(a, b)
    graph.catalogue.rewire(b, c)
    return graph


def eventful(text):
    """A live view with `text` wherever users' text can stand."""
    step = {"id": "1", "at": START + 9, "plan": text, "rank": 1, "ndcg": 1.0, "reason": text}
    step |= {"source": "a", "removed": "b", "added": text, "z_before": math.inf, "z_after": 6.0}
    alert = {"graph": text, "kind": "drift_jump", "message": text, "at": START}
    return view(
        opened([text] * 7),
        name=text,
        mode="enforce",
        paused=True,
        note=text,
        points=[point(0, 5), point(9, 6, peak=math.inf, rewired=2), point(20, 6, undone=1)],
        changes=[Change(action="rewire", **step), Change(action="undo", **step)],
        alerts=[
            Alert(incident="1", items=(Item(text),), **alert),
            Alert(incident="2", causes=(Cause(START, "list", text, text),), **alert),
        ],
    )
