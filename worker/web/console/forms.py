"""From a posted form to a typed command, and the role that each command needs."""

import hashlib
from urllib.parse import parse_qsl

import msgspec
from starlette.datastructures import ImmutableMultiDict

from offramp.engine.errors import InputError
from offramp.worker.commands import types
from offramp.worker.web.console.context import number_in
from offramp.worker.web.console.people import Role

Form = ImmutableMultiDict[str, str]
MOST_BYTES = 64_000
LONGEST_REASON = 500
_NEED_A_REASON = "review", "spend", "pause", "resume", "rollback"


def parse(body: bytes) -> Form:
    return ImmutableMultiDict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))


def role_for(form: Form) -> Role:
    return Role.reviewer if form.get("action") == "review" else Role.operator


def command_of(form: Form, by: str) -> types.Command:
    action, reason = form.get("action", ""), form.get("reason", "").strip() or None
    if reason and len(reason) > LONGEST_REASON:
        raise InputError(f"The reason has over {LONGEST_REASON} characters. Shorten it.")
    if action in _NEED_A_REASON and not reason:
        raise InputError("Give a reason. It goes into the audit with your name.")
    command = _command(action, form)
    return msgspec.structs.replace(command, by=by, reason=reason, seen=form.get("seen"))


def request_id(form: Form, command: types.Command) -> str:
    """The same for a form that is sent twice, and another for any other form or choice."""
    return hashlib.sha256(msgspec.json.encode([form.get("once"), command])).hexdigest()[:32]


def _command(action: str, form: Form) -> types.Command:
    match action:
        case "approve" | "approve-all":
            return types.Approve(plan=_field(form, "plan"), only=_numbers(form, action))
        case "reject" | "reject-all":
            return types.Reject(plan=_field(form, "plan"), only=_numbers(form, action))
        case "bar" | "unbar":
            return types.Bar(item=_field(form, "item"), lift=action == "unbar")
        case "review":
            category = form.get("category", "").strip()[:100]
            return types.Review(item=_field(form, "item"), grade=_grade(form), category=category)
        case "spend":
            return types.Spend(share=share_in(form.get("percent")))
        case "survey":
            return types.Survey()
        case "pause":
            return types.Pause()
        case "resume":
            return types.Resume()
        case "rollback":
            return types.Rollback(plan=form.get("plan") or None)
    raise InputError("The form names no action that the console knows. Load the page again.")


def share_in(percent: str | None) -> float | None:
    """`default` stands for the worker's own setting."""
    if percent == "default":
        return None
    if (number := number_in(percent)) is None or not 0 <= number < 100:
        raise InputError("The relevance to spend must be a percentage below 100, such as 0.8.")
    return round(number / 100, 10)


def _grade(form: Form) -> float | None:
    grades = {"harmful": 1.0, "neutral": 0.0, "withdrawn": None}
    if (verdict := form.get("verdict")) not in grades:
        raise InputError("Choose whether the item is harmful or neutral.")
    return grades[verdict]


def _numbers(form: Form, action: str) -> list[int]:
    """A command with no numbers means all, so a form with no tick must not become one."""
    if action.endswith("-all"):
        return []
    ticked = form.getlist("only")
    if not ticked or not all(text.isdecimal() and len(text) < 10 for text in ticked):
        raise InputError("No change is ticked. Tick some, or decide on all.")
    return sorted(set(map(int, ticked)))


def _field(form: Form, name: str) -> str:
    if not (value := form.get(name)):
        raise InputError(f"The form lacks its {name}. Load the page again.")
    return value
