"""An alert in the shapes that Slack and Alertmanager take."""

from typing import Any

from offramp.engine.wording import shortened

AlertJson = dict[str, Any]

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
    """Labels are an alert's identity there, so they hold nothing that changes while it is open."""
    body = {
        "labels": {
            "alertname": "Offramp" + alert["kind"].title().replace("_", ""),
            "graph": alert["graph"],
            "severity": alert["severity"],
        },
        "annotations": {"summary": alert["message"], "description": _causes(alert)},
        "startsAt": alert["started_at"],
    }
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
