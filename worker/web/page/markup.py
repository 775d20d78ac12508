"""A view as one HTML file with no scripts and no outside assets."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from offramp.engine.wording import counted, percent, shortened
from offramp.worker.web.page.ring import ring
from offramp.worker.web.page.view import View
from offramp.worker.web.page.wording import printable, segregation


def _read(name: str) -> str:
    return files("offramp.worker.web.page").joinpath(name).read_text(encoding="utf-8")


_STYLE = _read("page.css")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
CONTENT_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; "
    "base-uri 'none'; form-action 'none'"
)

_templates = Environment(
    loader=FunctionLoader(_read),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=printable,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals |= {"style": Markup(_STYLE), "policy": CONTENT_POLICY}
_templates.filters |= {
    "z": segregation,
    "counted": counted,
    "percent": percent,
    "shortened": shortened,
    "grouped": "{:,}".format,
    "clock": lambda at: f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S}",
}


def render(view: View, graphs: Sequence[str] = ()) -> str:
    """The page of one graph. `graphs` are those to link to, when a worker holds several."""
    # A worker whose page nobody opens is spared Matplotlib's memory and its import time.
    from offramp.worker.web.page.charts import histogram, timeline

    return _templates.get_template("page.html").render(
        view=view,
        graphs=graphs,
        timeline=timeline(view),
        histogram=histogram(view),
        ring=view.trap and ring(view.trap),
    )


def render_notice(text: str, graphs: Sequence[str]) -> str:
    """A page that shows only `text`, for when there is no view."""
    return _templates.get_template("frame.html").render(view=None, notice=text, graphs=graphs)
