"""Kafka's client settings: Offramp's defaults, and those that `kafka_client` passes through."""

import difflib
from typing import Any

import kafka

from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import InputError

UNKNOWN_TOPIC_MS = "topic_metadata_propagation_max_ms"
"""For how long brokers may deny a topic before it counts as deleted. The name is librdkafka's."""

_DEFAULTS = {
    "client_id": "offramp",
    "reconnect_backoff_max_ms": 2000,
    "max_block_ms": 10_000,
    "linger_ms": 5,
    "batch_size": 256 * 1024,
    "fetch_max_bytes": 16_000_000,
    "max_partition_fetch_bytes": 4_000_000,
    UNKNOWN_TOPIC_MS: 30_000,
    # Event Hubs closes a connection for a request over 1,046,528 bytes, drops one that has been
    # idle for 240 s, and wants a timeout of more than 20 s.
    "max_request_size": 1_040_000,
    "connections_max_idle_ms": 180_000,
    "metadata_max_age_ms": 180_000,
    "request_timeout_ms": 21_000,
}
_KINDS = kafka.KafkaAdminClient, kafka.KafkaConsumer, kafka.KafkaProducer
_KNOWN = {name: value for kind in _KINDS for name, value in kind.DEFAULT_CONFIG.items()} | _DEFAULTS
_OWN_SETTING = {
    "bootstrap_servers": "kafka_bootstrap",
    "group_id": "kafka_group",
    "session_timeout_ms": "kafka_session_seconds",
    "security_protocol": "kafka_security",
    "sasl_mechanism": "kafka_mechanism",
    "sasl_plain_": "kafka_user and kafka_password",
    "sasl_jaas_": "kafka_user and kafka_password",
    "sasl_oauth": "kafka_token_url or kafka_token_file",
    "ssl_": "kafka_ca_file, kafka_cert_file and kafka_key_file",
}
_FIXED = (
    *("acks", "allow_auto_create_topics", "auto_", "enable_auto_commit", "isolation_level"),
    *("transactional_id", "group_instance_id", "partition", "key_", "value_", "max_poll_"),
    *("metric", "kafka_client", "selector", "socket_options", "socks5_", "default_", "consumer_"),
)
"""The starts of names on which the order and the delivery of events depend, or that do nothing."""
_IN_FLIGHT = "max_in_flight_requests_per_connection"
_CODECS = "gzip", "snappy", "lz4", "zstd"


def client_options(settings: KafkaSettings, own: dict[str, Any] | None = None) -> dict[str, Any]:
    """Return the options of all kinds of client, by kafka-python's names.

    One client's `own` go before the defaults, and what the user passes through goes before both.
    """
    given = dict(_option(name, text) for name, text in settings.kafka_client.items())
    options: dict[str, Any] = _DEFAULTS | (own or {}) | given
    addresses = settings.kafka_bootstrap.count(",") + 1
    # With more requests under way, a retry could put an item's older list after its newer one.
    most = 5 if options.get("enable_idempotence", True) else 1
    if options.setdefault(_IN_FLIGHT, most) > most:
        raise InputError(f"kafka_client: {_IN_FLIGHT} must be at most {most}, to keep order.")
    return {
        "delivery_timeout_ms": options["request_timeout_ms"] + options["linger_ms"] + 10_000,
        "bootstrap_timeout_ms": max(5000, 3000 * addresses),
    } | options


def _option(written: str, text: str) -> tuple[str, Any]:
    """The value is never shown, as it may be a password that was put in the wrong place."""
    name, where = written.lower().replace(".", "_"), f"kafka_client: {written[:60]}"
    for start, setting in _OWN_SETTING.items():
        if name.startswith(start):
            raise InputError(f"{where} cannot be passed through. Use {setting}.")
    if name.startswith(_FIXED):
        raise InputError(f"{where} is set by Offramp, whose guarantees rest on it. Remove it.")
    if name not in _KNOWN:
        close = difflib.get_close_matches(name, _KNOWN, n=1)
        hint = f"Did you mean {close[0].replace('_', '.')}?" if close else "Remove it."
        raise InputError(f"{where} is not a setting of kafka-python. {hint}")
    default = _KNOWN[name]
    if isinstance(default, bool):
        if text.lower() in ("true", "false"):
            return name, text.lower() == "true"
        raise InputError(f"{where} must be true or false.")
    if isinstance(default, int | float) or name.endswith("_bytes"):
        if text.isdecimal():
            return name, int(text)
        raise InputError(f"{where} must be a whole number.")
    if name == "api_version":
        if all(part.isdecimal() for part in text.split(".")):
            return name, tuple(map(int, text.split(".")))
        raise InputError(f"{where} must be a release of Kafka, such as 2.8.")
    if name == "compression_type" and text not in _CODECS:
        if text == "none":
            return name, None
        raise InputError(f"{where} must be none, {', '.join(_CODECS)}.")
    return name, text
