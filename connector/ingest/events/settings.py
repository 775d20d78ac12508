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
    *("labeller", "category", "expires", "reason"),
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
    """How one graph's events are written."""

    event_fields: Fields = {}
    """The dotted path of the user's own field for each role, or `none` to leave one unread."""
    event_scores: Literal["similarity", "distance", "count"] | None = None
    """What the scores in events are, as `--scores` says for files."""
    event_self_links: Literal["keep", "drop"] | None = None
    """Whether to keep an item in its own ranking, as `--self-links` says for files."""
    harmful_labels: Labels = ()
    neutral_labels: Labels = ()

    schema_registry: Annotated[SecretStr | None, AfterValidator(_address)] = None
    """The address of a [schema registry](topics.md#schema-registries). It may carry a login."""
    schema_registry_user: str | None = None
    """For basic authentication. With a token service, the client's id."""
    schema_registry_password: SecretStr | None = None
    """With no user, it is sent as a bearer token."""
    schema_registry_password_file: Path | None = None
    """A file that holds it. It is read for each request, so a token there may be renewed."""
    schema_registry_token_url: str | None = None
    """An OAuth token service. The user and the password are then the client's id and secret."""
    schema_registry_scope: str | None = None
    """The scope to ask the token service for."""
    schema_registry_headers: Headers = {}
    """Further headers, such as `target-sr-cluster=lsrc-1,Confluent-Identity-Pool-Id=pool-2`."""
    schema_registry_ca_file: Path | None = None
    """A private authority that signed the registry's certificate, as PEM."""
    schema_registry_cert_file: Path | None = None
    """A client certificate, as PEM."""
    schema_registry_key_file: Path | None = None
    """The key of that certificate, as PEM."""
