"""Reference data and an independent checker, kept in a folder beside the checkout."""

import importlib.util
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared"
ITEMS = FOLDER / "data" / "headlines" / "items.csv.gz"
EDGES = FOLDER / "data" / "headlines" / "edges.csv.gz"
PRESENT = EDGES.exists()
ABSENT = "the headlines graph and its checker are not beside this checkout"

needs_headlines = pytest.mark.skipif(not PRESENT, reason=ABSENT)


def checker():
    """The module check_plan.py, which shares no code with Offramp."""
    spec = importlib.util.spec_from_file_location("check_plan", FOLDER / "check_plan.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
