"""Saying what happened when a library ends the process because memory ran out.

Polars aborts when an allocation fails, and no code in the same process runs after that. An
allocation fails only under a limit on the address space, so only then is the command given a parent
process that can speak for it.
"""

import os
import signal
import sys

OUT_OF_MEMORY = (
    "Memory ran out. Give the process more, or use offramp.api.spark for a graph that does not fit."
)


def aborts_in_child() -> str | None:
    """Under a limit, go on in a child process. The parent returns only if that aborts, with why."""
    if sys.platform != "linux":
        return None
    import resource

    limits = {resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)}
    limits.discard(resource.RLIM_INFINITY)
    if not limits or not (child := os.fork()):
        return None
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends it to the child too.
    signal.signal(signal.SIGTERM, lambda number, _: os.kill(child, number))
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status != -signal.SIGABRT:
        sys.exit(status if status >= 0 else 128 - status)
    return (
        f"A library aborted, most likely at this process's limit of {min(limits) / 1e6:,.0f} MB. "
        "That limit counts address space, of which far more is reserved than used. Raise it with "
        "`ulimit -v`, or limit resident memory instead, as a container does."
    )
