"""Logs on standard error: lines for people, or one JSON object a line for a collector."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from offramp.worker.config.settings import LogFormat

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
# Offramp reports a lost connection once, with its remedy; the clients would on every attempt.
_LIBRARY_LEVELS = {"kafka": logging.CRITICAL, "neo4j": logging.CRITICAL}


def configure(format: "LogFormat" = "auto") -> None:
    """Send all logs to standard error. `auto` is text on a terminal and JSON elsewhere."""
    as_json = format == "json" or (format == "auto" and not sys.stderr.isatty())
    handler = _Stderr()
    handler.setFormatter(_Json() if as_json else _Text())
    root = logging.getLogger()
    root.handlers = [*(h for h in root.handlers if not isinstance(h, _Stderr)), handler]
    root.setLevel(logging.WARNING)
    logging.getLogger("offramp").setLevel(logging.INFO)
    for name, level in _LIBRARY_LEVELS.items():
        logging.getLogger(name).setLevel(level)
    logging.captureWarnings(True)


def plain(text: object) -> str:
    """Users' text with its control characters spelled out, so it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


class _Stderr(logging.Handler):
    """Looks the stream up for each record, because a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record) + "\n", end="", file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        graph = f"[{record.graph}] " if hasattr(record, "graph") else ""
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        lines = [f"{time} {record.levelname:<7} {graph}{record.getMessage()}"]
        if record.exc_info:
            # Indented, so that no line of an error's text passes for a record.
            lines += [f"    {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join(map(plain, lines))


class _Json(logging.Formatter):
    """What a call passes as `extra` becomes further fields."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        fields |= {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        # Strict JSON has no infinity: as everywhere in Offramp, it is written as null.
        strict = json.loads(json.dumps(fields, default=str), parse_constant=lambda _: None)
        return json.dumps(strict)
