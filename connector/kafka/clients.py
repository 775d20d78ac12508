"""Kafka clients with safe settings, and errors that name their remedy."""

import re
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import kafka
from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from offramp.connector import tls
from offramp.connector.kafka import sockets
from offramp.connector.kafka.connections import LOGIN_REFUSED, Connections, is_passing
from offramp.connector.kafka.options import client_options
from offramp.connector.kafka.security import login_refused, security_options
from offramp.connector.retry import Unavailable, server_words
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import InputError, OfframpError

TRANSIENT = errors.RetriableError, errors.UnknownBrokerIdError
"""Errors that pass. During a broker's shutdown, a missing leader is reported as an unknown one."""
_ERROR_NAMES = re.compile(r"^(\[Error \d+\] |\w+Error: )+")


def producer(settings: KafkaSettings, **more: Any) -> kafka.KafkaProducer:
    return _client(
        _Producer, settings, allow_auto_create_topics=False, metrics_enabled=False, **more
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
    password = settings.kafka_password and settings.kafka_password.get_secret_value()

    def said(error: Exception) -> str:
        return server_words(
            _ERROR_NAMES.sub("", str(error)) or type(error).__name__, password or ""
        )

    try:
        yield
    except LOGIN_REFUSED as error:
        if is_passing(error):
            raise Unavailable(
                f"{where} is not available: it takes no login for the moment{said(error)}. If "
                "that lasts, raise reconnect.backoff.ms in OFFRAMP_KAFKA_CLIENT."
            ) from None
        what, remedy = login_refused(settings)
        if isinstance(error, errors.UnsupportedSaslMechanismError):
            what, remedy = settings.kafka_mechanism, "Set OFFRAMP_KAFKA_MECHANISM to one it offers"
        raise OfframpError(f"{where} refused {what}{said(error)}. {remedy}.") from None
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
            "topic, or else one of penalties, also needs the transactional id `offramp-` plus its "
            "name."
        ) from None
    except TRANSIENT as error:
        check = "OFFRAMP_KAFKA_BOOTSTRAP, OFFRAMP_KAFKA_SECURITY"
        check += ", OFFRAMP_KAFKA_CA_FILE" if settings.kafka_security.endswith("SSL") else ""
        words = server_words(error, password or "")
        raise Unavailable(
            f"{where} is not available{words}. Check {check} and the brokers."
        ) from error
    except errors.KafkaConfigurationError as error:
        raise InputError(
            f"Kafka's client refuses its settings{said(error)}. Check OFFRAMP_KAFKA_CLIENT."
        ) from None
    except errors.KafkaError as error:
        raise OfframpError(f"{where} failed: {error}. See the brokers' log.") from error


class _Producer(kafka.KafkaProducer):  # type: ignore[misc]
    def flush(self, timeout: float | None = None) -> None:
        """Do nothing: `Sink` awaits each record, and a failed flush would abort `close`."""

    def commit_transaction(self) -> None:
        """As the library's, which would wait for ever."""
        result = self._transaction_manager.begin_commit()
        self._sender.wakeup()
        if not result.wait(timeout_ms=self.config["delivery_timeout_ms"]):
            raise errors.KafkaTimeoutError("The transaction was not confirmed.")


def _client(kind: Any, settings: KafkaSettings, **more: Any) -> Any:
    chosen = client_options(settings, {"proxy_url": sockets.DIRECT, **more})
    options = {name: value for name, value in chosen.items() if name in kind.DEFAULT_CONFIG}
    options |= {"bootstrap_servers": _addresses(settings.kafka_bootstrap)}
    made: list[Connections] = []
    # A client that fails to connect leaves its thread running, so its network is closed here.
    with explained(settings), ExitStack() as on_failure:

        def network(**config: Any) -> KafkaNetClient:
            selector = NetworkSelector(**config)
            made.append(Connections(selector, **config))
            client = KafkaNetClient(selector, made[0])
            on_failure.callback(client.close)
            return client

        try:
            client = kind(kafka_client=network, **options | security_options(settings))
        except errors.KafkaTimeoutError:
            cause = made[0].last_failure if made else None
            if cause is None:
                raise
            passing = is_passing(cause) or isinstance(cause, TRANSIENT)
            raise cause if passing else errors.KafkaConnectionError(cause) from None
        except (InputError, ssl.SSLError):
            raise
        except ValueError as error:
            raise errors.KafkaConfigurationError(error) from None
        on_failure.pop_all()
        return client


def _addresses(bootstrap: str) -> list[str]:
    addresses = [part.strip().rpartition("://")[2] for part in bootstrap.split(",")]
    for address in addresses:
        host, _, port = address.rpartition(":") if ":" in address else (address, "", "9092")
        if not host or "@" in host or not port.isdecimal() or not 0 < int(port) < 65536:
            raise InputError("OFFRAMP_KAFKA_BOOTSTRAP must be host:port, or several with commas.")
    return addresses
