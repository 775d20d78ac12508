"""`offramp publish`"""

from collections.abc import Iterator
from typing import Annotated

from typer import Option

from offramp.cli.options import EventsFile, GraphFlags, Json
from offramp.cli.output.terminal import note, print_json, progress, say

REFUSALS_SHOWN = 10


def command(
    events: EventsFile,
    flags: GraphFlags,
    topic: Annotated[str | None, Option(help="In place of OFFRAMP_TOPIC.")] = None,
    json: Json = False,
) -> None:
    """Send an event log to Kafka, keyed by item."""
    from offramp.connector.ingest.events.decoder import Decoder
    from offramp.connector.ingest.files import read_events
    from offramp.connector.kafka.publisher import publish

    settings = flags.live(topic=topic)
    # Damage in the file must show before half of it has been sent. A pipe can be read only once.
    total = sum(1 for _ in read_events(events)) if events.is_file() or not events.exists() else None
    sent = invalid = 0

    def refused(line: int, reason: str) -> None:
        nonlocal invalid
        if (invalid := invalid + 1) <= REFUSALS_SHOWN:
            note(f"{events}, line {line}: {reason}")

    with progress(f"Sending to {settings.topic}", total) as advance:

        def counted() -> Iterator[tuple[int, bytes]]:
            nonlocal sent
            for event in read_events(events):
                if (sent := sent + 1) % 1000 == 0:
                    advance(sent)
                yield event

        publish(settings, settings, counted(), refused, Decoder(settings))
    if invalid:
        note(f"The worker will put {invalid:,} of these in {settings.outputs()['dead']}.")
    if json:
        print_json({"topic": settings.topic, "events": sent, "invalid": invalid})
    else:
        say(f"Sent {sent:,} events to {' and '.join(settings.inputs()[:2])}.")
