"""The settings of the console and of `offramp serve`."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, SecretStr
from pydantic_settings import NoDecode

from offramp.connector.settings import split_list


def _web_address(value: str) -> str:
    parts = urlsplit(value)
    if parts.scheme not in ("http", "https") or not parts.hostname or not value.isprintable():
        raise ValueError("Write an address that starts with https://")
    return value


def _item_template(value: str) -> str:
    if "{id}" not in _web_address(value) or "{id}" in urlsplit(value).netloc:
        raise ValueError("Put {id} after the host, as in https://example.com/watch/{id}")
    return value


_Address = Annotated[str, AfterValidator(_web_address)]
_Values = Annotated[frozenset[str], NoDecode, BeforeValidator(split_list)]


class ItemLinks(BaseModel):
    """This belongs to one graph."""

    item_url: Annotated[str, AfterValidator(_item_template)] | None = None
    """The site's own page of an item, with {id} in place of its id."""


class WebSettings(BaseModel):
    """These belong to the process."""

    serve_http: str = "127.0.0.1:8081"
    """Where `offramp serve` listens."""
    penalties_file: Path | None = None
    """The file that `offramp serve` reads, in place of `penalties_topic`."""

    console_token: bool = False
    """Whether the worker prints a link that signs one person in as an operator."""
    console_url: _Address | None = None
    """The address at which people open the console. OpenID Connect sends them back there."""
    oidc_issuer: _Address | None = None
    """The address of the OpenID Connect provider. With it, the console needs a sign-in."""
    oidc_client_id: str | None = None
    """The name under which the provider knows the console."""
    oidc_client_secret: SecretStr | None = None
    """The secret of that client. It also signs the sessions."""
    oidc_client_secret_file: Path | None = None
    """A file that holds it."""
    oidc_scope: str = "openid profile email"
    """The scopes to ask the provider for."""
    oidc_roles_claim: str = "roles"
    """The claim that holds a person's roles or groups. Dots lead into nested claims."""
    oidc_viewers: _Values = frozenset({"viewer"})
    """The values of that claim that let a person look."""
    oidc_reviewers: _Values = frozenset({"reviewer"})
    """Those that also let them give verdicts."""
    oidc_operators: _Values = frozenset({"operator"})
    """Those that let them give every command of the console."""
