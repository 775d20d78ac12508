"""The read-only page and the HTML report."""

from offramp.worker.monitoring.page.markup import render
from offramp.worker.monitoring.page.server import serve
from offramp.worker.monitoring.page.view import View, snapshot

__all__ = ["View", "render", "serve", "snapshot"]
