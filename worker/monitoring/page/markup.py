"""A view as one HTML file with no scripts and no outside assets."""

import base64
import hashlib
import math
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from offramp.engine.wording import counted, shortened
from offramp.worker.monitoring.page.charts import histogram, timeline
from offramp.worker.monitoring.page.ring import ring
from offramp.worker.monitoring.page.view import View


def _read(name: str) -> str:
    return files("offramp.worker.monitoring.page").joinpath(name).read_text(encoding="utf-8")


def _number(z: float | None) -> str:
    return "∞" if z is None or math.isinf(z) else f"{z:,.1f}"


def _text(value: object) -> object:
    """Half a surrogate pair cannot be encoded, and a control character has nothing to show."""
    if type(value) is not str or value.isprintable():
        return value
    unfit = ("Cc", "Cs")
    return "".join(
        "�" if unicodedata.category(c) in unfit and not c.isspace() else c for c in value
    )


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
    finalize=_text,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals |= {"style": Markup(_STYLE), "policy": CONTENT_POLICY}
_templates.filters |= {
    "z": _number,
    "counted": counted,
    "shortened": shortened,
    "grouped": "{:,}".format,
    "clock": lambda at: f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S}",
}


def render(view: View, graphs: Sequence[str] = ()) -> str:
    """`graphs` are those to link to, when a worker holds several."""
    return _templates.get_template("page.html").render(
        view=view,
        graphs=graphs,
        timeline=timeline(view),
        histogram=histogram(view),
        ring=view.trap and ring(view.trap),
    )


def render_notice(text: str, graphs: Sequence[str]) -> str:
    return _templates.get_template("frame.html").render(view=None, notice=text, graphs=graphs)
