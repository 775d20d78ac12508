"""`offramp doctor`"""

import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from offramp.cli.options import BudgetFlags, Json, ModelFlags
from offramp.cli.output.terminal import out, print_json, say

if TYPE_CHECKING:
    from offramp.worker.admin.doctor.finding import Diagnosis

_STYLES = {"ok": None, "warning": "yellow", "failed": "bold red", "skipped": "dim"}


def command(model: ModelFlags, budgets: BudgetFlags, json: Json = False) -> None:
    """Check the settings, the servers and the graph, and say how to mend what is wrong."""
    from offramp.worker.admin.doctor.checks import examine
    from offramp.worker.config.sources import load_graphs

    findings: list[Diagnosis] = []
    for finding in examine(lambda: load_graphs(**asdict(model), **asdict(budgets))):
        if not json:
            if findings and finding.graph != findings[-1].graph:
                say()
                say(f"The graph {finding.graph}", "bold")
            _print(finding)
        findings.append(finding)
    statuses = [finding.status for finding in findings]
    failures, warnings = statuses.count("failed"), statuses.count("warning")
    if json:
        print_json({"ok": not failures, "checks": [asdict(finding) for finding in findings]})
    else:
        say()
        say(f"Failures: {failures}. Warnings: {warnings}.", "bold")
    raise typer.Exit(1 if failures else 0)


def _print(finding: "Diagnosis") -> None:
    head = f"{finding.status:<9}{finding.check:<10}"
    lines = [finding.message]
    if out.is_terminal:
        width = max(out.width - len(head), 30)
        lines = textwrap.wrap(lines[0], width, break_long_words=False, break_on_hyphens=False)
    for place, line in enumerate(lines):
        say((" " * len(head) if place else head) + line, _STYLES[finding.status])
