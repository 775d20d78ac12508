"""Sockets that close when they fail to connect.

kafka-python leaves those to a full garbage collection, which is so rare in a large process that a
long outage could use up its file descriptors.
"""

import socket
import ssl
from typing import Any

from kafka.net.inet import KafkaNetSocket

DIRECT = "offramp-direct://"
"""As a client's `proxy_url`, this has it connect through `_Direct`, with no proxy."""


class _Direct(KafkaNetSocket):  # type: ignore[misc]
    SCHEMES = (DIRECT.removesuffix("://"),)

    async def sock_connect(
        self, net: Any, sock: socket.socket, *arguments: Any, **options: Any
    ) -> Any:
        try:
            return await super().sock_connect(net, sock, *arguments, **options)
        except Exception:
            sock.close()
            raise


class Secure(ssl.SSLSocket):
    """A TLS socket that closes when its handshake fails, for a context's `sslsocket_class`."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except OSError:
            self.close()
            raise
