"""Connections whose first contact with Kafka tries every address, and says why it fails."""

import re
import ssl
import time
from collections import Counter
from typing import Any

from kafka import errors
from kafka.net.manager import KafkaConnectionManager

LOGIN_REFUSED = errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError
_TIMEOUTS = errors.KafkaTimeoutError, errors.RequestTimedOutError
_PASSING = re.compile("Too many connects|Session too short|Cannot change principals")
_failed_at: dict[tuple[str, int], float] = {}
"""When each bootstrap address last failed, for all clients of the process."""


def is_passing(refusal: BaseException) -> bool:
    """Return whether a failed login says nothing of the credentials, so that a new one may pass.

    Amazon MSK answers so when it throttles connections, and when a role's session is renewed.
    """
    return isinstance(refusal, LOGIN_REFUSED) and bool(_PASSING.search(str(refusal)))


class Connections(KafkaConnectionManager):  # type: ignore[misc]
    """The library reports each failure of a first contact as a mere timeout.

    It also picks an address at random and gives it the whole of that time.
    """

    last_failure: BaseException | None = None
    _refusal: BaseException | None = None

    def __init__(self, net: Any, **config: Any) -> None:
        super().__init__(net, **config)
        self._tries: Counter[tuple[str, int]] = Counter()
        self._ms_an_address = config["bootstrap_timeout_ms"] / len(config["bootstrap_servers"])

    def get_connection(self, node_id: Any, timeout_ms: float | None = None, **options: Any) -> Any:
        if self.bootstrapped or node_id in self._conns or not self.cluster.is_bootstrap(node_id):
            return super().get_connection(node_id, timeout_ms, **options)
        if self._refusal:
            raise self._refusal
        addresses = {
            node.node_id: (node.host, node.port) for node in self.cluster.bootstrap_brokers()
        }
        address = addresses[node_id]
        turns = {each: (self._tries[each], _failed_at.get(each, 0)) for each in addresses.values()}
        if turns[address] > min(turns.values()):
            raise errors.NodeNotReadyError(node_id)  # The library then picks again.
        timeout_ms = min(timeout_ms or self._ms_an_address, self._ms_an_address)
        connection = super().get_connection(node_id, timeout_ms, **options)
        self._tries[address] += 1
        connection.init_future.add_errback(self._note, address)

        def give_up() -> None:  # The library's own timeout leaves out the TLS handshake.
            if connection.initializing:
                connection.close(errors.KafkaTimeoutError(f"{address[0]} does not answer"))

        self._net.call_later(timeout_ms / 1000, give_up)
        return connection

    async def _build_transport(self, *arguments: Any, **options: Any) -> Any:
        """Keep a broker's refusal, which the library drops if the connection closes with it."""
        transport = await super()._build_transport(*arguments, **options)
        receive = transport._sock_recv

        def data_first() -> tuple[bytes, Exception | None]:
            data, error = receive()
            return data, None if data else error

        if not self.bootstrapped:
            transport._sock_recv = data_first
        return transport

    def _note(self, address: tuple[str, int], error: Exception) -> None:
        _failed_at[address] = time.monotonic()
        # A broker's own words say more than the timeout that cuts the last attempt short.
        if not (self.last_failure and isinstance(error, _TIMEOUTS)):
            self.last_failure = error
        for cause in filter(None, (error, error.__context__)):
            final = isinstance(cause, (*LOGIN_REFUSED, ssl.SSLCertVerificationError))
            if final and not is_passing(cause):
                self._refusal = cause
