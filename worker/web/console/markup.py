"""The console's templates, and the policy that lets a browser run nothing else."""

from functools import cache
from importlib.resources import files

from jinja2 import Environment
from markupsafe import Markup

from offramp.worker.web.console.forms import LONGEST_REASON
from offramp.worker.web.console.people import Role
from offramp.worker.web.page.markup import STYLE, digest, environment


def _read(name: str) -> str:
    return files("offramp.worker.web.console").joinpath("templates", name).read_text("utf-8")


_STYLE, _SCRIPT = STYLE + _read("console.css"), _read("keys.js")
CONTENT_POLICY = (
    f"default-src 'none'; style-src '{digest(_STYLE)}'; script-src '{digest(_SCRIPT)}'; "
    "img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


@cache
def templates() -> Environment:
    made = environment(_read)
    made.globals |= {"style": Markup(_STYLE), "script": Markup(_SCRIPT)}
    made.globals |= {"Role": Role, "longest_reason": LONGEST_REASON}
    made.filters["share"] = lambda share: f"{100 * share:.6g}"
    return made
