"""Reading settings: flags first, then OFFRAMP_* variables, then offramp.toml.

A `[graphs.NAME]` table speaks of one graph, so it goes before variables, which speak of all.
"""

import difflib
import logging
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import SecretStr, ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from offramp.engine.errors import InputError
from offramp.engine.policy.declaration import suggestion
from offramp.worker.config.settings import DECLARED, GraphSettings, Settings

log = logging.getLogger(__name__)

DEFAULT_FILE = Path("offramp.toml")
_SECRETS = [
    name.removesuffix("_file")
    for name in Settings.model_fields
    if name.endswith(("url_file", "password_file", "secret_file", "token_file"))
    and name.removesuffix("_file") in Settings.model_fields
]
"""The settings that may come from a file, whose name is in NAME_file."""
_Layer = dict[str, tuple[Any, str]]
"""Each setting's value, and the place it came from."""


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """The settings of one graph. Flags that are None were not given."""
    graphs = load_graphs(config, **flags)
    if len(graphs) > 1:
        names = ", ".join(settings.graph for settings in graphs)
        raise InputError(f"The settings describe several graphs ({names}). Pick one with --graph.")
    return graphs[0]


def load_general(config: Path | None = None, **flags: Any) -> Settings:
    """Settings for work on files, which belongs to no graph unless one is named."""
    shared, tables, given = _layers(config, flags)
    if tables and "graph" in shared | given:
        return load_settings(config, **flags)
    for name, table in tables.items():
        if unused := sorted(table.keys() & DECLARED.keys() - given.keys()):
            log.warning(
                "The %s of [graphs.%s] applies only with --graph %s.", ", ".join(unused), name, name
            )
    return _build(shared | given)


def load_graphs(config: Path | None = None, **flags: Any) -> list[Settings]:
    """The settings of every graph, or of the one that `graph` names."""
    shared, tables, given = _layers(config, flags)
    if not tables:
        return [_build(shared | given)]
    if "graph" in (chosen := shared | given):
        name, place = chosen["graph"]
        if name not in tables:
            raise InputError(f"{place}: no graph is called {name!r}. Use {' or '.join(tables)}.")
        tables = {name: tables[name]}
    graphs = [_build(shared | table | given) for table in tables.values()]
    _check_apart(graphs)
    return graphs


def _layers(
    config: Path | None, flags: Mapping[str, Any]
) -> tuple[_Layer, dict[str, _Layer], _Layer]:
    named = config or os.environ.get("OFFRAMP_CONFIG")
    path = Path(named) if named else DEFAULT_FILE
    document = _read_toml(path) if named or path.exists() else {}
    graphs = document.pop("graphs", {})
    if not isinstance(graphs, dict) or not all(isinstance(t, dict) for t in graphs.values()):
        raise InputError(f"{path}: write each graph as a table, such as [graphs.news].")
    tables = {
        name: _layer(
            table | {"graph": name}, f"{path}, [graphs.{name}]", GraphSettings.model_fields
        )
        for name, table in graphs.items()
    }
    given = {k: (v, "--" + k.replace("_", "-")) for k, v in flags.items() if v is not None}
    return _layer(document, str(path), Settings.model_fields) | _variables(), tables, given


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path of the settings.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line.") from None


def _layer(table: Mapping[str, Any], place: str, known: Iterable[str]) -> _Layer:
    for name in table.keys() - set(known):
        if name in Settings.model_fields:
            raise InputError(f"{place}: {name} is shared by all graphs. Move it to the top.")
        raise InputError(f"{place}: there is no setting {name!r}. {suggestion(name, known)}")
    return {name: (value, f"{place}, {name}") for name, value in table.items()}


def _variables() -> _Layer:
    known = [f"OFFRAMP_{name.upper()}" for name in (*Settings.model_fields, "config")]
    for name in os.environ.keys() - set(known):
        # Only near misses: Kubernetes adds variables such as OFFRAMP_SERVICE_HOST by itself.
        if name.startswith("OFFRAMP_") and difflib.get_close_matches(name, known, cutoff=0.9):
            log.warning("%s is not a setting. %s", name, suggestion(name, known))
    try:
        values = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise InputError(f"An OFFRAMP_ variable is not valid JSON: {error}.") from None
    return {name: (value, f"OFFRAMP_{name.upper()}") for name, value in values.items()}


def _build(layer: _Layer) -> Settings:
    values = {
        name: DECLARED[name].parse(value, place) if name in DECLARED else value
        for name, (value, place) in layer.items()
    }
    for name in values.keys() & {"scores", "self_links"}:
        values.setdefault(f"event_{name}", values[name])
    for name in _SECRETS:
        if f"{name}_file" in layer:
            values[name] = _read_secret(*layer[f"{name}_file"])
    try:
        settings = Settings(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        value, place = layer.get(name) or layer[f"{name}_file"]
        is_secret = "Secret" in str(Settings.model_fields[name].annotation)
        shown = "the value" if is_secret else repr(value)
        cause = problem["msg"].removeprefix("Value error, ")
        raise InputError(f"{place}: {shown} is not valid. {cause}.") from None
    if "slots" in layer or not isinstance(settings.clicks, tuple):
        settings.model()
    settings.check_distinct()
    return settings


def _read_secret(path: object, place: str) -> SecretStr:
    try:
        return SecretStr(Path(str(path)).read_text(encoding="utf-8-sig").rstrip("\r\n"))
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"{place}: cannot read {path}: {cause}. Check the file.") from None


def _check_apart(graphs: list[Settings]) -> None:
    """Two graphs that wrote to one place would undo each other's work."""
    owners: dict[tuple[str, ...], str] = {}
    for settings in graphs:
        places: dict[tuple[str, ...], str] = {("topic", settings.topic): "topic"}
        for name in "served_topic", "penalties_topic":
            if topic := getattr(settings, name, None):
                places["compacted topic", topic] = name
        for name in ("relationship", "harmful_property", "harm_property", "segregation_property"):
            places[name, settings.item_label, getattr(settings, name)] = f"item_label or {name}"
        for place, remedy in places.items():
            if (other := owners.setdefault(place, settings.graph)) != settings.graph:
                raise InputError(
                    f"The graphs {other} and {settings.graph} share the {place[0]} "
                    f"{place[-1]!r}. Give each its own {remedy}."
                )
    for settings in graphs:
        for topic in settings.outputs().values():
            if reader := owners.get(("topic", topic)):
                log.warning(
                    "The graph %s sends messages to %s, where the graph %s will refuse them as "
                    "events. Give rewirings_topic, alerts_topic and dead_topic other names.",
                    settings.graph,
                    topic,
                    reader,
                )
