"""Client settings that are passed through."""

import pytest

from offramp.connector.kafka.options import client_options
from offramp.engine.errors import InputError
from offramp.worker.config.sources import load_settings

MEANT = {"request_timeout_ms": 60_000, "enable_idempotence": False, "api_version": (2, 8)}


def test_a_variable_and_each_way_to_write_toml_mean_the_same(tmp_path, monkeypatch):
    (config := tmp_path / "offramp.toml").write_text(
        '[kafka_client]\nrequest.timeout.ms = 60000\n"enable.idempotence" = false\n'
        'api_version = "2.8"\n'
    )
    from_file = client_options(load_settings(config))
    passed = "request.timeout.ms=60000, enable.idempotence=false, api.version=2.8"
    monkeypatch.setenv("OFFRAMP_KAFKA_CLIENT", passed)
    assert from_file == client_options(load_settings()) == from_file | MEANT
    assert from_file["delivery_timeout_ms"] > 60_000


@pytest.mark.parametrize(
    ("passed", "remedy"),
    [
        ("request.timeout=1", "Did you mean request.timeout.ms"),
        ("linger.ms=soon", "whole number"),
        ("check.crcs=maybe", "true or false"),
        ("compression.type=zip", "none, gzip"),
        ("enable.auto.commit=true", "guarantees"),
        ("isolation.level=read_uncommitted", "guarantees"),
        ("acks=0", "guarantees"),
        ("enable.idempotence=false,max.in.flight.requests.per.connection=2", "keep order"),
        ("session.timeout.ms=30000", "kafka_session_seconds"),
        ("ssl.check.hostname=false", "kafka_ca_file"),
        ("sasl.jaas.config=hunter2", "kafka_password"),
    ],
)
def test_a_setting_that_would_not_count_is_refused(passed, remedy):
    with pytest.raises(InputError, match=remedy) as caught:
        client_options(load_settings(kafka_client=passed))
    assert "hunter2" not in str(caught.value)
