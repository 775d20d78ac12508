"""The options by which a Kafka client encrypts its connections and logs in."""

from importlib import import_module
from typing import Any

from offramp.connector import tls
from offramp.connector.kafka import sockets
from offramp.connector.kafka.oauth import Tokens
from offramp.connector.retry import Unavailable, server_words
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import InputError


def security_options(settings: KafkaSettings) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": settings.kafka_security}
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
        options["ssl_context"] = context
    if settings.kafka_mechanism == "AWS_MSK_IAM" and settings.kafka_security != "SASL_SSL":
        raise InputError("AWS_MSK_IAM needs TLS. Set OFFRAMP_KAFKA_SECURITY to SASL_SSL.")
    if settings.kafka_security.startswith("SASL"):
        options |= {"sasl_mechanism": settings.kafka_mechanism, **_login(settings)}
    return options


def login_refused(settings: KafkaSettings) -> tuple[str, str]:
    """Return what the brokers refused, and the remedy."""
    match settings.kafka_mechanism:
        case "OAUTHBEARER":
            remedy = "that it has not expired, and OFFRAMP_KAFKA_SCOPE and OFFRAMP_KAFKA_EXTENSIONS"
            return "the OAUTHBEARER token", f"Check {remedy}"
        case "AWS_MSK_IAM":
            remedy = "Check AWS_DEFAULT_REGION, and let the role use kafka-cluster:Connect"
            return "the AWS credentials", remedy
        case "GSSAPI":
            remedy = "Check the ticket, and sasl.kerberos.service.name in OFFRAMP_KAFKA_CLIENT"
            return "the Kerberos ticket", remedy
    return (
        f"the user {settings.kafka_user!r} with {settings.kafka_mechanism}",
        "Check OFFRAMP_KAFKA_USER, OFFRAMP_KAFKA_PASSWORD and OFFRAMP_KAFKA_MECHANISM",
    )


def _login(settings: KafkaSettings) -> dict[str, Any]:
    match settings.kafka_mechanism:
        case "OAUTHBEARER":
            return {"sasl_oauth_token_provider": Tokens(settings)}
        case "AWS_MSK_IAM":
            _check_aws()
            return {}
        case "GSSAPI":
            _library("gssapi", "GSSAPI", "kerberos")
            return {}
    if not settings.kafka_user or not settings.kafka_password:
        raise InputError("SASL needs a login. Set OFFRAMP_KAFKA_USER and OFFRAMP_KAFKA_PASSWORD.")
    password = settings.kafka_password.get_secret_value()
    return {"sasl_plain_username": settings.kafka_user, "sasl_plain_password": password}


def _check_aws() -> None:
    """kafka-python looks these up for each connection, and has no words for their absence."""
    session = _library("botocore.session", "AWS_MSK_IAM", "aws").Session()
    try:
        if not session.get_config_variable("region"):
            raise InputError("AWS_MSK_IAM needs the cluster's region. Set AWS_DEFAULT_REGION.")
        found, said = session.get_credentials(), ""
    except import_module("botocore.exceptions").BotoCoreError as error:
        found, said = None, server_words(error)
    if not found:  # The service that hands them out may be away.
        raise Unavailable(
            f"There are no AWS credentials for Kafka{said}. Give the process a role, or set "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )


def _library(module: str, mechanism: str, extra: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, OSError):
        raise InputError(
            f"{mechanism} needs the extra `{extra}`. Install it with: pip install '.[{extra}]'"
        ) from None
