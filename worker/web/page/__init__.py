"""The read-only page and the HTML report."""

from offramp.worker.web.page.markup import render
from offramp.worker.web.page.view import View, snapshot

__all__ = ["View", "render", "snapshot"]
