"""TLS for the clients that Offramp configures itself."""

import ssl
from pathlib import Path
from typing import Any
from urllib.request import HTTPRedirectHandler, HTTPSHandler, OpenerDirector, build_opener


def client_context(
    ca_file: Path | None = None, cert_file: Path | None = None, key_file: Path | None = None
) -> ssl.SSLContext:
    """A context that checks the server's chain and host name. Raises OSError for a bad file.

    Python 3.13 also demands every extension that RFC 5280 asks for, and so refuses the many private
    authorities that were made without a key usage. Java, Neo4j's driver and earlier Pythons accept
    those, and so does this context.
    """
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if cert_file:
        context.load_cert_chain(cert_file, key_file)
    return context


def refusal(error: BaseException | None) -> str | None:
    """OpenSSL's reason for refusing a certificate, if that lies behind this error."""
    if error is None:
        return None
    if isinstance(error, ssl.SSLCertVerificationError):
        return (error.verify_message or str(error)).rstrip(".")
    behind = [error.__cause__, getattr(error, "reason", None), *getattr(error, "exceptions", ())]
    return next(filter(None, (refusal(e) for e in behind if isinstance(e, BaseException))), None)


def opener() -> OpenerDirector:
    """For HTTP requests that carry a secret. It follows no redirect, which could leak that."""
    return build_opener(_NoRedirects, HTTPSHandler(context=client_context()))


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None
