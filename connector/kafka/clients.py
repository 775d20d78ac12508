"""Kafka clients with safe settings, and errors that name their remedy."""

import ssl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import kafka
from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from offramp.connector import tls
from offramp.connector.kafka import sockets
from offramp.connector.kafka.oauth import Tokens
from offramp.connector.retry import Unavailable
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import InputError, OfframpError

TIMEOUT_MS = 10_000
_MAX_REQUEST_BYTES = 2_000_000
_LOGIN_REFUSED = errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError
TRANSIENT = errors.RetriableError, errors.UnknownBrokerIdError
"""Errors that pass. During a broker's shutdown, a missing leader is reported as an unknown one."""


def producer(settings: KafkaSettings, **more: Any) -> kafka.KafkaProducer:
    return _client(
        _Producer,
        settings,
        allow_auto_create_topics=False,
        linger_ms=5,
        batch_size=256 * 1024,
        max_request_size=_MAX_REQUEST_BYTES,
        max_block_ms=TIMEOUT_MS,
        delivery_timeout_ms=3 * TIMEOUT_MS,
        metrics_enabled=False,
        **more,
    )


def consumer(settings: KafkaSettings, **more: Any) -> kafka.KafkaConsumer:
    """A consumer that commits no offsets, and raises at an expired one instead of skipping."""
    safe = {"auto_offset_reset": "none", "isolation_level": "read_committed"}
    return _client(
        kafka.KafkaConsumer,
        settings,
        allow_auto_create_topics=False,
        enable_auto_commit=False,
        metrics_enabled=False,
        **safe | more,
    )


def admin(settings: KafkaSettings) -> kafka.KafkaAdminClient:
    return _client(kafka.KafkaAdminClient, settings)


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Raise the library's errors as Unavailable if trying again may help, else with a remedy."""
    where = f"Kafka at {settings.kafka_bootstrap}"
    try:
        yield
    except _LOGIN_REFUSED:
        if settings.kafka_mechanism == "OAUTHBEARER":
            raise OfframpError(
                f"{where} refused the OAUTHBEARER token. Check that it has not expired, and "
                "OFFRAMP_KAFKA_SCOPE and OFFRAMP_KAFKA_EXTENSIONS."
            ) from None
        raise OfframpError(
            f"{where} refused the user {settings.kafka_user!r} with {settings.kafka_mechanism}. "
            "Check OFFRAMP_KAFKA_USER, OFFRAMP_KAFKA_PASSWORD and OFFRAMP_KAFKA_MECHANISM."
        ) from None
    except ssl.SSLCertVerificationError as error:
        raise OfframpError(
            f"{where} has a certificate that is not trusted or not for this host "
            f"({tls.refusal(error)}). Point OFFRAMP_KAFKA_CA_FILE at its authority, or check "
            "OFFRAMP_KAFKA_BOOTSTRAP."
        ) from None
    except errors.AuthorizationError as error:
        raise OfframpError(
            f"{where} denied access: {error}. Let the user read the input topic and the group "
            f"{settings.kafka_group!r}, and create and write the output topics. A served "
            "topic also needs the transactional id `offramp-` plus its name."
        ) from None
    except TRANSIENT as error:
        check = "OFFRAMP_KAFKA_BOOTSTRAP, OFFRAMP_KAFKA_SECURITY"
        check += ", OFFRAMP_KAFKA_CA_FILE" if settings.kafka_security.endswith("SSL") else ""
        raise Unavailable(
            f"{where} is not available ({type(error).__name__}). Check {check} and the brokers."
        ) from error
    except errors.KafkaError as error:
        raise OfframpError(f"{where} failed: {error}. See the brokers' log.") from error


class _Producer(kafka.KafkaProducer):  # type: ignore[misc]
    def flush(self, timeout: float | None = None) -> None:
        """Do nothing: `Sink` awaits each record, and a failed flush would abort `close`."""

    def commit_transaction(self) -> None:
        """As the library's, which would wait for ever."""
        result = self._transaction_manager.begin_commit()
        self._sender.wakeup()
        if not result.wait(timeout_ms=3 * TIMEOUT_MS):
            raise errors.KafkaTimeoutError("The transaction was not confirmed.")


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """Raises a refusal at first contact, which the library would report as a mere timeout."""

    _refusal: Exception | None = None

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        if self.bootstrapped:
            return super().get_connection(*arguments, **options)
        if self._refusal:
            raise self._refusal
        connection = super().get_connection(*arguments, **options)
        connection.init_future.add_errback(self._note)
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

    def _note(self, error: Exception) -> None:
        for cause in error, error.__context__:
            if isinstance(cause, (*_LOGIN_REFUSED, ssl.SSLCertVerificationError)):
                self._refusal = cause


def _client(kind: Callable[..., Any], settings: KafkaSettings, **more: Any) -> Any:
    # A client that fails to connect leaves its thread running, so its network is closed here.
    with explained(settings), ExitStack() as on_failure:

        def network(**config: Any) -> KafkaNetClient:
            selector = NetworkSelector(**config)
            made = KafkaNetClient(selector, _Connections(selector, **config))
            on_failure.callback(made.close)
            return made

        client = kind(
            bootstrap_servers=_addresses(settings.kafka_bootstrap),
            client_id="offramp",
            bootstrap_timeout_ms=5000,
            request_timeout_ms=TIMEOUT_MS,
            reconnect_backoff_max_ms=2000,
            kafka_client=network,
            proxy_url=sockets.DIRECT,
            **_security(settings) | more,
        )
        on_failure.pop_all()
        return client


def _addresses(bootstrap: str) -> list[str]:
    addresses = [part.strip().rpartition("://")[2] for part in bootstrap.split(",")]
    for address in addresses:
        host, _, port = address.rpartition(":") if ":" in address else (address, "", "9092")
        if not host or "@" in host or not port.isdecimal() or not 0 < int(port) < 65536:
            raise InputError("OFFRAMP_KAFKA_BOOTSTRAP must be host:port, or several with commas.")
    return addresses


def _security(settings: KafkaSettings) -> dict[str, Any]:
    config: dict[str, Any] = {"security_protocol": settings.kafka_security}
    if settings.kafka_security.endswith("SSL"):
        try:
            files = settings.kafka_ca_file, settings.kafka_cert_file, settings.kafka_key_file
            context = tls.client_context(*files)
        except OSError as error:
            raise InputError(
                f"Kafka's certificates cannot be read: {error.strerror}. OFFRAMP_KAFKA_CA_FILE, "
                "OFFRAMP_KAFKA_CERT_FILE and OFFRAMP_KAFKA_KEY_FILE must name PEM files."
            ) from None
        context.sslsocket_class = sockets.Secure
        config["ssl_context"] = context
    if settings.kafka_security.startswith("SASL") and settings.kafka_mechanism == "OAUTHBEARER":
        config |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": Tokens(settings)}
    elif settings.kafka_security.startswith("SASL"):
        if not settings.kafka_user or not settings.kafka_password:
            raise InputError(
                "SASL needs a login. Set OFFRAMP_KAFKA_USER and OFFRAMP_KAFKA_PASSWORD."
            )
        config["sasl_mechanism"] = settings.kafka_mechanism
        config["sasl_plain_username"] = settings.kafka_user
        config["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    return config
