"""A view as one HTML file with no scripts and no outside assets."""

import base64
import hashlib
import re
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup, escape

from offramp.engine.wording import counted, percent, shortened
from offramp.worker.web.page.ring import ring
from offramp.worker.web.page.view import View
from offramp.worker.web.page.wording import printable, segregation


def _read(name: str) -> str:
    return files("offramp.worker.web.page").joinpath(name).read_text(encoding="utf-8")


def digest(text: str) -> str:
    """How a Content-Security-Policy names an inline style or script."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _prose(message: str) -> Markup:
    """A message for the terminal, with the commands that it quotes set as code."""
    text = escape(printable(message))
    return Markup(re.sub(r"`(offramp [\w -]+)`", r"<code>\1</code>", str(text)))


def environment(read: Callable[[str], str]) -> Environment:
    """Templates that escape all text, with the filters that write numbers and times."""
    made = Environment(
        loader=FunctionLoader(read),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters |= {
        "z": segregation,
        "prose": _prose,
        "counted": counted,
        "percent": percent,
        "shortened": shortened,
        "grouped": "{:,}".format,
        "clock": lambda at: f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S}",
    }
    return made


STYLE = _read("page.css")
CONTENT_POLICY = (
    f"default-src 'none'; style-src '{digest(STYLE)}'; img-src data:; "
    "base-uri 'none'; form-action 'none'"
)
_templates = environment(_read)
_templates.globals |= {"style": Markup(STYLE), "policy": CONTENT_POLICY}


def render(view: View) -> str:
    # Matplotlib is slow to import, and only drawing needs it.
    from offramp.worker.web.page.charts import histogram, timeline

    return _templates.get_template("page.html").render(
        view=view,
        timeline=timeline(view.points, view.source, view.budget),
        histogram=histogram(view),
        ring=view.trap and ring(view.trap),
    )
