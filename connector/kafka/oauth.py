"""Bearer tokens for SASL OAUTHBEARER: from a file, or by OAuth's client credentials grant."""

from kafka.net.sasl.oauth import AbstractTokenProvider

from offramp.connector.oauth import Grant, read_token
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import InputError


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Gets a first token at once, since the library would report a failure as a mere timeout."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self.token()

    def token(self) -> str:
        settings = self._settings
        if settings.kafka_token_file:
            return read_token(settings.kafka_token_file, "OFFRAMP_KAFKA_TOKEN_FILE").strip()
        url, client, secret = settings.kafka_token_url, settings.kafka_user, settings.kafka_password
        if not (url and client and secret):
            raise InputError(
                "OAUTHBEARER needs a token. Set OFFRAMP_KAFKA_TOKEN_URL, with the client's id and "
                "secret in OFFRAMP_KAFKA_USER and OFFRAMP_KAFKA_PASSWORD, or set "
                "OFFRAMP_KAFKA_TOKEN_FILE."
            )
        return Grant(url, client, secret, settings.kafka_scope, "OFFRAMP_KAFKA").token()

    def extensions(self) -> dict[str, str]:
        pairs = (pair.partition("=") for pair in (self._settings.kafka_extensions or "").split(","))
        return {name.strip(): value.strip() for name, _, value in pairs if name.strip()}
