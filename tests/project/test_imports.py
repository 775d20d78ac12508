"""Imports go one way: between the top folders, and between the folders inside each folder."""

import ast
from collections import defaultdict
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[2]
LAYERS = {"engine": 0, "cypher": 0, "connector": 1, "worker": 2, "api": 3, "cli": 4}


def imports():
    """(the importing file, the full name) of every import, also of those inside functions."""
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = (
                    f"{'.' * node.level}{node.module}." if isinstance(node, ast.ImportFrom) else ""
                )
                yield from ((path.relative_to(ROOT), start + alias.name) for alias in node.names)


def folder_cycles(found):
    """Each set of sibling folders that import one another, with the imports that tie them."""
    ties = defaultdict(list)
    for path, name in found:
        other = Path(*name.split(".")[1:]) if name.startswith("offramp.") else path
        pairs = zip(path.parts, other.parts, strict=False)
        if depth := next((n for n, (ours, theirs) in enumerate(pairs, 1) if ours != theirs), 0):
            ends = Path(*path.parts[:depth]), Path(*other.parts[:depth])
            if all((ROOT / end).is_dir() for end in ends):
                ties[ends].append(f"{path} imports {name}")
    graph = nx.DiGraph(list(ties))
    return [
        [ties[edge][0] for edge in graph.subgraph(folders).edges]
        for folders in nx.strongly_connected_components(graph)
        if len(folders) > 1
    ]


def test_the_top_folders_import_only_from_lower_ones():
    for path, name in imports():
        assert not name.startswith((".", "stack.", "tests.", "benchmarks.")), (path, name)
        own = path.parts[0]
        other = name.split(".")[1] if name.startswith("offramp.") else own
        assert other == own or LAYERS[other] < LAYERS[own], f"{path} imports {name}"


def test_no_folders_import_each_other():
    assert folder_cycles(imports()) == []


def test_a_cycle_through_three_folders_would_be_found():
    backwards = Path("worker/graph/live.py"), "offramp.worker.pipeline.cycle.Pipeline"
    assert any(
        "worker/graph/live.py" in tie for c in folder_cycles([*imports(), backwards]) for tie in c
    )
