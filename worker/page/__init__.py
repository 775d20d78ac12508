"""The read-only page and the HTML report."""

from offramp.worker.page.markup import render
from offramp.worker.page.server import serve
from offramp.worker.page.view import View, snapshot

__all__ = ["View", "render", "serve", "snapshot"]
