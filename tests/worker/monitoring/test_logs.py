import json
import logging
import math

import pytest

from offramp.worker.monitoring.logs import configure

log = logging.getLogger("offramp.test")
FORGED = "id\n2030-01-01 00:00:00 ERROR   forged\x1b[2J\u2028\ud800"


@pytest.fixture(autouse=True)
def _restore_logging():
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield
    root.handlers, root.level = handlers, level
    logging.captureWarnings(False)
    for name in "offramp", "kafka", "neo4j":
        logging.getLogger(name).setLevel(logging.NOTSET)


def test_off_a_terminal_each_record_is_one_strict_json_object(capsys):
    configure("text")
    configure("auto")
    log.info("Item %s", FORGED, extra={"graph": "news", "z": math.inf, "level": "mine"})
    out, err = capsys.readouterr()
    [line] = err.splitlines()
    record = json.loads(line)
    assert out == ""
    assert line.isprintable()
    assert record.pop("time").endswith("+00:00")
    assert record == {
        "level": "info",
        "logger": "offramp.test",
        "message": f"Item {FORGED}",
        "graph": "news",
        "z": None,
    }


def test_text_cannot_forge_a_line_or_steer_a_terminal(capsys):
    configure("text")
    log.error("Item %s", FORGED, exc_info=ValueError(FORGED), extra={"graph": "news"})
    first, *rest = capsys.readouterr().err.splitlines()
    assert "[news] Item id\\n2030" in first
    assert rest
    assert all(line.startswith("    ") for line in rest)
    assert all(line.isprintable() for line in (first, *rest))


def test_the_clients_retries_are_not_logged(capsys):
    configure("text")
    logging.getLogger("kafka.net").error("Connection refused")
    logging.getLogger("neo4j.pool").warning("Unable to retrieve routing information")
    logging.getLogger("other").warning("Worth knowing")
    [line] = capsys.readouterr().err.splitlines()
    assert line.endswith("Worth knowing")
