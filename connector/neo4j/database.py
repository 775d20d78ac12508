"""Running named queries, with errors that name their remedy."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import neo4j
from neo4j.exceptions import AuthError, ConfigurationError, DriverError, Neo4jError

from offramp.connector import tls
from offramp.connector.retry import RetryPolicy, Unavailable, server_words
from offramp.connector.settings import ITEM_PROPERTIES, Names, Neo4jSettings
from offramp.connector.waiting import waiting_for
from offramp.cypher import query
from offramp.engine.errors import InputError, OfframpError

_Result = TypeVar("_Result")
Run = Callable[..., neo4j.Result]
"""Takes the name of a query and its parameters."""

_OWN_ON_ITEMS = (
    *("label", "label_version", "deleted", "deleted_at", "forgotten", "origin"),
    *("ranking", "scores", "clicks", "version", "served", "found", "checksum"),
    *("kept", "harmful", "harm", "title", "segregation", "exposure", "traffic"),
    *("verdicts", "attributes", "marks", "penalty"),
)
_OWN_ON_EDGES = "kept", "repeat", "rank", "probability", "relevance", "rewired", "replaces"
"""Offramp's own properties, each after `offramp_`. docs/reference/data-model.md describes them."""
_TRANSACTION_SECONDS = 1800
_TRANSIENT = re.compile(r"Terminated|LockClientStopped|AuthenticationRateLimit")


class Refused(OfframpError):
    """Neo4j will not run a query, however often it is asked."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class OutOfMemory(Unavailable):
    """Neo4j ended a transaction for lack of memory, which others may be using for the moment."""

    @property
    def final(self) -> bool:
        """Whether it was the limit for one transaction, which waiting cannot lift."""
        return "db.memory.transaction.max" in str(self.__cause__)


def connect(settings: Neo4jSettings) -> neo4j.Driver:
    """A driver, which opens its connections when they are needed."""
    if "@" in settings.neo4j_uri:
        raise InputError(
            "OFFRAMP_NEO4J_URI holds a login. Move it to OFFRAMP_NEO4J_USER and "
            "OFFRAMP_NEO4J_PASSWORD."
        )
    password = settings.neo4j_password
    try:
        return neo4j.GraphDatabase.driver(
            settings.neo4j_uri,
            auth=(settings.neo4j_user, password.get_secret_value()) if password else None,
            user_agent="offramp",
            connection_timeout=5,
            fetch_size=10_000,
            notifications_min_severity="OFF",
            telemetry_disabled=True,
        )
    except (ConfigurationError, ValueError):
        raise InputError(
            f"OFFRAMP_NEO4J_URI is {settings.neo4j_uri!r}, which is not an address of Neo4j. "
            "Write it as bolt://host:7687 or neo4j+s://host."
        ) from None


def stored_names(names: Names) -> dict[str, str]:
    """For each name as the query files have it, its name in this graph."""
    suffix = "" if names.graph == "default" else f"__{names.graph}"
    given = {f.default: getattr(names, name) for name, f in Names.model_fields.items()}
    given["traffic"] = given.pop(None) or "traffic"  # The one name with no default.
    own = ["OFFRAMP_PARKED", *(f"offramp_{name}" for name in _OWN_ON_ITEMS + _OWN_ON_EDGES)]
    return given | {name: name + suffix for name in own}


def own_item_properties(names: Names) -> list[str]:
    """Every property that Offramp writes on a node that it has made."""
    stored = stored_names(names)
    given = [getattr(names, name) for name in ITEM_PROPERTIES]
    return [*given, *(stored[f"offramp_{name}"] for name in _OWN_ON_ITEMS)]


@dataclass
class Database:
    """One graph's view of a server. Every query gets the graph's name as $graph."""

    driver: neo4j.Driver
    settings: Neo4jSettings
    names: Names
    retry: RetryPolicy = field(default_factory=RetryPolicy)

    def rows(self, name: str, /, **parameters: Any) -> list[neo4j.Record]:
        """The records of a named query, which is tried again while Neo4j is away."""
        return self.retry.call(partial(self.ask, name, parameters))

    def ask(
        self, name: str, parameters: dict[str, Any], seconds: float = _TRANSACTION_SECONDS
    ) -> list[neo4j.Record]:
        """Try a query once, in auto-commit mode, so that a frozen caller can hold no lock."""
        text = neo4j.Query(query(name, stored_names(self.names)), timeout=seconds)
        with self._session(f"run the query {name}", seconds) as session:
            return list(session.run(text, parameters, graph=self.names.graph))

    def transact(self, purpose: str, work: Callable[[Run], _Result]) -> _Result:
        """Run `work` in one transaction. It may run again, so it must change only the database."""
        return self.retry.call(lambda: self.attempt(purpose, work))

    def attempt(
        self, purpose: str, work: Callable[[Run], _Result], metadata: dict[str, Any] | None = None
    ) -> _Result:
        """Try a transaction once. `purpose` completes "Waiting for Neo4j to" in the log."""
        names = stored_names(self.names)
        with (
            self._session(purpose, _TRANSACTION_SECONDS) as session,
            session.begin_transaction(metadata, _TRANSACTION_SECONDS) as transaction,
        ):

            def run(name: str, /, **parameters: Any) -> neo4j.Result:
                return transaction.run(query(name, names), parameters, graph=self.names.graph)

            return work(run)

    def statement(self, text: str, purpose: str, seconds: float = _TRANSACTION_SECONDS) -> None:
        """Run Cypher that is not a named query, such as a change of the schema."""

        def run() -> None:
            with self._session(purpose, seconds) as session:
                session.run(neo4j.Query(text, timeout=seconds), graph=self.names.graph).consume()

        self.retry.call(run)

    @contextmanager
    def _session(self, purpose: str, seconds: float) -> Iterator[neo4j.Session]:
        try:
            with (
                waiting_for(f"Neo4j to {purpose}", seconds),
                self.driver.session(database=self.settings.neo4j_database) as session,
            ):
                yield session
        except (Neo4jError, DriverError) as error:
            raise self._explain(error) from error

    def _explain(self, error: Neo4jError | DriverError) -> OfframpError:
        where = f"Neo4j at {self.settings.neo4j_uri}"
        code = (error.code or "") if isinstance(error, Neo4jError) else ""
        said = (error.message if isinstance(error, Neo4jError) else str(error)) or repr(error)
        cause = said.splitlines()[0].rstrip(".:")
        if isinstance(error, AuthError):
            return Refused(
                f"{where} refused the user {self.settings.neo4j_user!r}{server_words(cause)}. "
                "Check OFFRAMP_NEO4J_USER and OFFRAMP_NEO4J_PASSWORD.",
                code,
            )
        if code.endswith("CredentialsExpired"):
            return Refused(
                f"{where} wants a new password for {self.settings.neo4j_user!r} first"
                f"{server_words(said)}. Log in with cypher-shell, which asks for one, and put it "
                "in OFFRAMP_NEO4J_PASSWORD.",
                code,
            )
        if isinstance(error, ConfigurationError):
            # The driver's own limits for this server, such as an older version of Bolt.
            return Refused(
                f"{where} is too old, or is another server{server_words(cause)}. Offramp needs "
                "Neo4j 5.26 or later. Upgrade it, or check OFFRAMP_NEO4J_URI.",
                code,
            )
        if reason := tls.refusal(error):
            return Refused(
                f"{where} has a certificate that is not trusted or not for this host ({reason}). "
                "Point SSL_CERT_FILE at its authority, or check OFFRAMP_NEO4J_URI.",
                code,
            )
        if re.search("OutOfMemory|MemoryLimit", code):
            return OutOfMemory(f"{where} is short of memory for a transaction: {cause}.")
        if "TransactionTimedOut" in code:
            return Unavailable(
                f"{where} did not finish a query in time. Look for another program's open "
                "transaction with SHOW TRANSACTIONS."
            )
        if re.search(r"Transaction\.(Outdated|DeadlockDetected)", code):
            return Unavailable(f"{where} ended a query that collided with another write: {cause}.")
        if error.is_retryable() or _TRANSIENT.search(code) or not code:
            return Unavailable(
                f"{where} is not available: {cause}. Check OFFRAMP_NEO4J_URI and the server."
            )
        if code.endswith("DatabaseNotFound"):
            remedy = "Check OFFRAMP_NEO4J_DATABASE"
        elif code.endswith("SyntaxError"):
            remedy = "Offramp needs Neo4j 5.26 or later"
        elif code.endswith("ConstraintCreationFailed"):
            remedy = f"Merge the {self.names.item_label} nodes that share an id"
        elif ".Security." in code:
            remedy = "Give the user the role architect, or what docs/reference/settings.md lists"
        elif code.startswith("Neo.DatabaseError"):
            return Unavailable(f"{where} failed: {cause}. See the server's log.")
        else:
            remedy = "Run `offramp doctor`, and see the server's log"
        return Refused(f"{where} refused a query: {cause}. {remedy}.", code)
