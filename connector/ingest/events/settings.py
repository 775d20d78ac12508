"""The settings that say how one graph's events are written."""

import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, SecretStr
from pydantic_settings import NoDecode

from offramp.connector.settings import split_list, split_pairs

ROLES = (
    *("type", "item", "key", "version", "traffic", "deleted"),
    *("recommendations", "target", "rank", "score", "probability", "label", "withdrawn"),
)
"""What `event_fields` can name a field for."""


def _known_roles(fields: dict[str, str]) -> dict[str, str]:
    for role, path in fields.items():
        if role not in ROLES or not path:
            raise ValueError(f"Write role=field, where {role!r} must be one of {', '.join(ROLES)}")
    return fields


def _headers(headers: dict[str, str]) -> dict[str, str]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w-]+", name, re.ASCII) or not re.fullmatch("[ -~]+", value):
            raise ValueError("Write each header as name=value, in ASCII")
    return headers


def _address(url: SecretStr | None) -> SecretStr | None:
    parts = urlsplit(url.get_secret_value()) if url else None
    if parts and not (parts.scheme in ("http", "https") and parts.hostname and parts.port != 0):
        raise ValueError("Give an address that starts with http:// or https://")
    return url


Labels = Annotated[tuple[str, ...], NoDecode, BeforeValidator(split_list)]
Fields = Annotated[
    dict[str, str], NoDecode, BeforeValidator(split_pairs), AfterValidator(_known_roles)
]
Headers = Annotated[
    dict[str, str], NoDecode, BeforeValidator(split_pairs), AfterValidator(_headers)
]


class EventSettings(BaseModel):
    """What a `Decoder` is built from."""

    event_fields: Fields = {}
    """The dotted path of the user's own field for each role, or `none` to leave one unread."""
    event_scores: Literal["similarity", "distance", "count"] | None = None
    event_self_links: Literal["keep", "drop"] | None = None
    harmful_labels: Labels = ()
    neutral_labels: Labels = ()

    schema_registry: Annotated[SecretStr | None, AfterValidator(_address)] = None
    """A secret, as the address may carry a login."""
    schema_registry_user: str | None = None
    schema_registry_password: SecretStr | None = None
    """With no user, it is sent as a bearer token."""
    schema_registry_password_file: Path | None = None
    """Read for each request, as a token in it may have been renewed."""
    schema_registry_token_url: str | None = None
    """An OAuth token service. The user and the password are then the client's id and secret."""
    schema_registry_scope: str | None = None
    schema_registry_headers: Headers = {}
    schema_registry_ca_file: Path | None = None
    schema_registry_cert_file: Path | None = None
    schema_registry_key_file: Path | None = None
