"""`offramp experiment`"""

import json as json_format
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from offramp.cli.flags import flags_of
from offramp.cli.logs import HarmFlags, StoreFlags, TrialFlags, open_live, split_files
from offramp.cli.options import Json
from offramp.cli.output.terminal import note, print_json, progress, say
from offramp.cli.reading import ReadFlags, read
from offramp.engine.errors import InputError
from offramp.engine.policy.policy import Policy


@dataclass
@flags_of(Policy, "holdout")
class ShareFlags:
    """The share of viewers that was set for the holdout."""


def command(
    files: Annotated[
        list[Path],
        Argument(
            metavar="[ITEMS] VIEWS",
            help="The labels, and a log with the arm of each view. With no ITEMS, the labels, the "
            "share and the prediction are those of the live graph.",
        ),
    ],
    share: ShareFlags,
    harm: HarmFlags,
    log: TrialFlags,
    reading: ReadFlags,
    keeping: StoreFlags,
    predicted: Annotated[
        str | None,
        Option(
            metavar="PLAN|CHANGE",
            help="The plan that was served, as JSON, or the change of exposure that it stated.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the chart: .png, .svg or .pdf.")
    ] = None,
    json: Json = False,
) -> None:
    """Compare the arms of a holdout: the harm that viewers saw, and what the change cost."""
    from offramp.cli.output.evidence import print_trial
    from offramp.connector.export.atomic import check_writable
    from offramp.connector.graph import Graph
    from offramp.connector.ingest.views.analyses import trial_of
    from offramp.engine.evidence.check import change_of_exposure
    from offramp.engine.evidence.trial import predicted_change

    if out and out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise BadParameter("end its name in .png, .svg or .pdf.", param_hint="--out")
    items, views = split_files(files, "ITEMS")
    check_writable(out, *files)
    stated = predicted_change(predicted and _number_or_plan(predicted))
    settings = (harm.settings if items and not keeping.store else harm.live)(**asdict(share))
    source = log.source(views, settings, reading.options(settings))
    graph: Graph
    if items:
        graph, holdout = read(items[0], None, settings, reading), settings.holdout
    else:
        live = open_live(settings)
        graph, holdout = live.graph, live.policy.holdout
        stated = change_of_exposure(live.catalogue) if stated is None else stated
    with progress(f"Reading {views}"):
        trial = trial_of(graph.catalogue, source, holdout, stated)
    for text in trial.notes:
        note(text)
    if out:
        from offramp.connector.charts.effects import save_effects

        save_effects(trial, out)
    if keeping.store:
        keeping.keep(settings, "trial", trial)
    if json:
        print_json(replace(trial, notes=[*graph.notes, *trial.notes]).as_json())
        return
    print_trial(trial)
    if stated is None and trial.balanced:
        say("--predicted PLAN shows what the model had predicted.")


def _number_or_plan(text: str) -> object:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        pass
    try:
        return json_format.loads(Path(text).read_bytes())
    except OSError as error:
        raise InputError(
            f"--predicted is no number such as -0.2, and {text} cannot be read: {error.strerror}."
        ) from None
    except ValueError:
        raise InputError(f"{text} is not JSON. Save the plan with `offramp plan --json`.") from None
