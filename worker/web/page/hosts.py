"""Which values of the Host header the worker answers, as a guard against DNS rebinding.

A web site can point a name of its own at the worker's address, and so read the worker's routes
through a visitor's browser. Such a request carries the site's name, so unknown names are refused.
An IP address cannot be pointed elsewhere, and is always accepted.
"""

import ipaddress
import re
from collections.abc import Collection
from urllib.parse import urlsplit

from offramp.engine.errors import InputError

_ANY = "*"
_PROBES = "/healthz", "/readyz"


class AllowedHosts:
    """`listen_host` is the host part of the setting `http`, `names` is `http_hosts`, and `public`
    is the host of `console_url`.
    """

    def __init__(self, listen_host: str, names: Collection[str] = (), public: str = "") -> None:
        for name in names:
            if name != _ANY and not re.fullmatch(r"[\w.-]+(:\d+)?", name, re.ASCII):
                raise InputError(
                    f"http_hosts has {name!r}. Write host names, such as offramp.example.com, "
                    "or * for any. IP addresses need not be listed."
                )
        self._names = {"localhost", *map(_name_in, (listen_host, public, *names))} - {""}
        self._listed = bool(names)

    def allows(self, host_header: str, path: str, *, on_loopback: bool) -> bool:
        """Return whether to answer a request for `path` on a server that is `on_loopback` or not.

        The probes reveal nothing, and answer to any name. On a network, so do the metrics until
        the operator lists names: Prometheus may know the worker by a name that the worker cannot
        guess, and a refused scrape would silence the alerts.
        """
        if path in _PROBES or (path == "/metrics" and not on_loopback and not self._listed):
            return True
        name = _name_in(host_header)
        return _ANY in self._names or name in self._names or _is_address(name)


def _name_in(authority: str) -> str:
    """The host of `host:port`, in lower case and without a final dot. Empty if it is malformed."""
    try:
        return (urlsplit(f"//{authority}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
