"""What the commands that steer the worker share."""

from collections.abc import Callable
from typing import Any

from offramp.cli.options import GraphFlags
from offramp.cli.output.terminal import number, print_json, progress, say


def send_request(
    flags: GraphFlags,
    action: str,
    words: Callable[[dict[str, Any]], str],
    *,
    plan: str | None = None,
    json: bool,
) -> None:
    """Send a request, wait for the answer, and print it as JSON or in these words."""
    from offramp.worker.admin.live import ask

    settings = flags.live()
    with progress("Waiting for the answer"):
        answer = ask(settings, action, plan)
    if json:
        print_json(answer)
        return
    before, after = number(answer["z_before"]), number(answer["z_after"])
    say(
        f"{words(answer)} Z "
        + (f"is {after}." if before == after else f"went from {before} to {after}.")
    )
    if answer["paused"]:
        say("No plan is made or undone until `offramp resume`.")
