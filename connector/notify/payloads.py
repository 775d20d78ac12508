"""An alert in the shapes that Slack and Alertmanager take."""

from datetime import datetime, timedelta
from typing import Any

from offramp.engine.wording import shortened

AlertJson = dict[str, Any]

NOTICE = timedelta(minutes=15)
"""Longer than Alertmanager's default group_wait and group_interval together."""
_SLACK_SECTION = 3_000
"""Slack refuses a longer text in one block."""


def slack(alert: AlertJson) -> dict[str, Any]:
    """Plain-text blocks: a title such as `<!channel>` must not call everybody."""
    headline = f"{alert['status'].upper()} on {alert['graph']}: {alert['message']}"
    sections = [text for text in (headline, _causes(alert)) if text]
    return {
        "text": _escaped(headline),
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
        "blocks": [
            {"type": "section", "text": {"type": "plain_text", "text": _cut(text), "emoji": False}}
            for text in sections
        ],
    }


def alertmanager(alert: AlertJson) -> list[dict[str, Any]]:
    """An alert for the v2 API. Its labels identify it, so none may change while it is open."""
    body = {
        "labels": {
            "alertname": "Offramp" + alert["kind"].title().replace("_", ""),
            "graph": alert["graph"],
            "severity": alert["severity"],
        },
        "annotations": {"summary": alert["message"], "description": _causes(alert)},
        "startsAt": alert["started_at"],
    }
    if alert["severity"] == "info":
        # A notice resolves as it fires, and Alertmanager forwards only what outlasts its
        # group_wait. So a notice is sent as an alert that ends by itself.
        return [body | {"endsAt": (datetime.fromisoformat(alert["at"]) + NOTICE).isoformat()}]
    return [body | {"endsAt": alert["at"]} if alert["status"] == "resolved" else body]


def _causes(alert: AlertJson) -> str:
    lines = [
        " ".join(filter(None, (f"Item {item['id']}", item["title"] and f"({item['title']})")))
        for item in alert["items"]
    ]
    return "\n".join([*lines, *(cause["text"] for cause in alert["causes"])])


def _escaped(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _cut(text: str) -> str:
    return shortened(_escaped(text), _SLACK_SECTION)
