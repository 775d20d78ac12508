"""`offramp serve`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from offramp.cli.options import GraphFlags, Json
from offramp.cli.output.terminal import print_json
from offramp.cli.signals import stopping
from offramp.engine.errors import InputError, OfframpError


def command(
    flags: GraphFlags,
    penalties: Annotated[
        Path | None,
        Option(metavar="FILE", help="From `plan --penalties-out`. Read again when it changes."),
    ] = None,
    penalties_topic: Annotated[
        str | None, Option(metavar="TOPIC", help="Follow the worker's penalties in Kafka.")
    ] = None,
    http: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Where to listen.", show_default="127.0.0.1:8081"),
    ] = None,
    json: Json = False,
) -> None:
    """Reorder a site's own candidates over HTTP, at the time of each request."""
    if penalties and penalties_topic:
        raise InputError("--penalties and --penalties-topic are both given. Leave one out.")
    with stopping() as stop:
        import logging
        from contextlib import closing

        from msgspec import to_builtins

        from offramp.engine.serving.reranker import PenaltyRanker
        from offramp.worker.monitoring import logs
        from offramp.worker.web import listener
        from offramp.worker.web.rerank.app import application, status_of
        from offramp.worker.web.rerank.source import feed_of

        settings = flags.live(
            penalties_file=penalties, penalties_topic=penalties_topic, serve_http=http
        )
        if penalties_topic:
            settings.penalties_file = None
        logs.configure(settings.log_format)
        feed = feed_of(PenaltyRanker(), settings)
        socket = listener.bind(settings.serve_http, "serve_http")
        feed.start()
        with closing(feed), listener.running(application(feed), socket) as server:
            logging.getLogger(__name__).info("Answering at %s/rerank", listener.url_of(socket))
            while not stop.wait(1):
                if not server.is_alive():
                    raise OfframpError("The HTTP server has stopped. See the log above.")
    if json:
        print_json(to_builtins(status_of(feed)))
