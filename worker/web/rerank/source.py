"""Where the settings say that a re-ranker gets its penalties."""

import logging

from offramp.connector.penalties.feed import Feed, FileFeed
from offramp.connector.penalties.topic import TopicFeed
from offramp.engine.errors import InputError
from offramp.engine.serving.reranker import PenaltyRanker
from offramp.worker.config.settings import Settings

log = logging.getLogger(__name__)


def feed_of(ranker: PenaltyRanker, settings: Settings) -> Feed:
    """A feed that is not started yet. A file is read at once, so a bad one raises here."""
    path, topic = settings.penalties_file, settings.penalties_topic
    if {"holdout", "holdout_salt"} & settings.model_fields_set:
        log.info("The holdout comes with the penalties. It is set for the plan or the worker.")
    if path:
        if topic:
            log.warning("Reading %s, and not the topic %s: the file goes first.", path, topic)
        return FileFeed(ranker, path)
    if topic:
        return TopicFeed(ranker, settings, topic)
    raise InputError(
        "There are no penalties to serve. Give --penalties with the file of `offramp plan "
        "--reorder --penalties-out`, or set penalties_topic as for the worker."
    )
