"""The report that is saved as one HTML file, and the parts that the console shares with it."""

from offramp.worker.web.page.markup import render
from offramp.worker.web.page.view import View, snapshot

__all__ = ["View", "render", "snapshot"]
