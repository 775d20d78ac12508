"""Decoding Protobuf by the schema that it was written with. Needs the extra `protobuf`."""

import base64
import binascii
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from decimal import Decimal
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from offramp.connector.ingest.events.registry import Decoded, Reader
from offramp.connector.ingest.events.types import BadEvent
from offramp.connector.retry import Unavailable

import_module("grpc_tools")  # It runs as a program, but its absence must show on import.
_GOOGLE_TYPES = Path(str(import_module("google.type.date_pb2").__file__)).parent

_MAIN = "offramp-main.proto"
_COMPILE_SECONDS = 60
_OPTIONS = "file", "message", "field", "enum", "enum_value"
_CONFLUENT = {
    "meta": 'package confluent; import "google/protobuf/descriptor.proto";'
    "message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }"
    "message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3;"
    " repeated Rule rules = 4; }"
    + "".join(
        f"extend google.protobuf.{kind.title().replace('_', '')}Options"
        f" {{ Meta {kind}_meta = 1088; }}"
        for kind in _OPTIONS
    ),
    "type/decimal": "package confluent.type;"
    "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
    "type/variant": "package confluent.type;"
    "message Variant { bytes metadata = 1; bytes value = 2; }",
    "types/decimal": 'import public "confluent/type/decimal.proto";',
}
"""The declarations in Confluent's own files, by their path under `confluent/`."""


def reader_for(text: str, references: Mapping[str, str]) -> Reader:
    """A registry gives a schema as the text of a .proto file, or as a descriptor in base64."""
    files = _compile({**references, _MAIN: text})
    pool = descriptor_pool.DescriptorPool()
    try:
        for file in files:
            pool.Add(file)
        top = pool.FindFileByName(_MAIN)
    except (TypeError, KeyError) as error:
        raise BadEvent(f"it is not valid Protobuf ({str(error)[:200]}).") from None

    def read(body: bytes) -> Decoded:
        try:
            indexes, start = _message_indexes(body)
            declared: Any = files[-1].message_type[indexes[0]]
            descriptor = top.message_types_by_name[declared.name]
            for index in indexes[1:]:
                declared = declared.nested_type[index]
                descriptor = descriptor.nested_types_by_name[declared.name]
            message = message_factory.GetMessageClass(descriptor).FromString(body[start:])
            defaults: set[str] = set()
            return Decoded(_plain(message, "", defaults), defaults)
        except (DecodeError, LookupError, ValueError, ArithmeticError, RecursionError):
            raise BadEvent("It does not fit its Protobuf schema. Check the producer.") from None

    return read


def _compile(schemas: Mapping[str, str]) -> list[FileDescriptorProto]:
    """Return the descriptor of each file, each after those that it imports."""
    with tempfile.TemporaryDirectory(prefix="offramp-") as name:
        folder, given = Path(name), FileDescriptorSet()
        built_in = _built_in()
        for path, text in (built_in | dict(schemas)).items():
            if PurePosixPath(path).is_absolute() or ".." in path or "\\" in path or "\0" in path:
                raise BadEvent(f"it imports {path[:100]!r}, which is no relative path.")
            if descriptor := _descriptor(text):
                descriptor.name = path
                given.file.append(descriptor)
            else:
                (folder / "in" / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / "in" / path).write_text(text, "utf-8")
        # The compiler knows the well-known types only as files, which a descriptor cannot import.
        wanted = {name for file in given.file for name in file.dependency} - schemas.keys()
        if known := sorted(n for n in wanted if n.startswith("google/protobuf/") or n in built_in):
            given.file.extend(_protoc(folder, known))
        (folder / "given").write_bytes(given.SerializeToString())
        return _protoc(folder, ["--descriptor_set_in=given", _MAIN])


def _built_in() -> dict[str, str]:
    """Return the files that Confluent's serializers import without registering a reference."""
    google = {f"google/type/{p.name}": p.read_text("utf-8") for p in _GOOGLE_TYPES.glob("*.proto")}
    return google | {
        f"confluent/{name}.proto": f'syntax = "proto3"; {text}' for name, text in _CONFLUENT.items()
    }


def _protoc(folder: Path, arguments: list[str]) -> list[FileDescriptorProto]:
    command = [sys.executable, "-m", "grpc_tools.protoc", "-Iin", "--include_imports", "-oout"]
    try:
        done = subprocess.run(
            [*command, *arguments], cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Unavailable(f"The Protobuf compiler did not run ({error}).") from None
    if done.returncode:
        cause = " ".join(done.stderr.decode(errors="replace").split())[:300]
        if b".proto" not in done.stderr:  # The compiler itself failed, which says nothing of it.
            raise Unavailable(f"The Protobuf compiler ended with {done.returncode}. {cause}")
        raise BadEvent(f"it does not compile ({cause}).")
    return list(FileDescriptorSet.FromString((folder / "out").read_bytes()).file)


def _descriptor(text: str) -> FileDescriptorProto | None:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, DecodeError, ValueError):
        return None


def _message_indexes(body: bytes) -> tuple[list[int], int]:
    """Return the path to the message's type within its file, and where the message starts.

    The path is its length and then each index, as zigzag varints. A lone 0 stands for [0].
    """
    numbers: list[int] = []
    value = shift = 0
    for at, byte in enumerate(body[:100]):
        value, shift = value | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            if value & 1:
                break
            numbers.append(value >> 1)
            value = shift = 0
            if len(numbers) > numbers[0]:
                return numbers[1:] or [0], at + 1
    raise DecodeError


def _plain(message: Any, prefix: str, defaults: set[str]) -> Any:
    """Return a message as a dictionary, and add to `defaults` the paths that it did not set.

    Without `optional`, proto3 does not send a field that is 0 or false, so both look unset.
    """
    name = message.DESCRIPTOR.full_name
    if name == "google.protobuf.Timestamp":
        return message.seconds * 1_000_000 + message.nanos // 1000
    if name == "confluent.type.Decimal":
        return _number(Decimal(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}"))
    if name == "google.type.Decimal":
        return _number(Decimal(message.value or 0))
    if message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto":
        return _value(message.DESCRIPTOR.fields[0], message.value, prefix, defaults)
    given, fields = {field.name for field, _ in message.ListFields()}, {}
    for field in message.DESCRIPTOR.fields:
        if field.name in given or not field.has_presence:
            defaults.update(() if field.name in given else [prefix + field.name])
            fields[field.name] = _value(field, getattr(message, field.name), prefix, defaults)
    return fields


def _number(value: Decimal) -> int | float:
    """A whole number may be an id, all of whose digits count."""
    whole = value.adjusted() < 100 and value == value.to_integral()
    return int(value) if whole else float(value)


def _value(field: Any, value: Any, prefix: str, defaults: set[str]) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, str | int | float):
        named = field.enum_type and field.enum_type.values_by_number.get(value)
        # A float has seven digits, and the others would turn 0.7 into 0.699999988.
        short = field.type == FieldDescriptor.TYPE_FLOAT
        return named.name if named else float(f"{value:.7g}") if short else value
    if hasattr(value, "ListFields"):
        return _plain(value, f"{prefix}{field.name}.", defaults)
    if hasattr(value, "items"):
        inner = field.message_type.fields_by_name["value"]
        return {str(key): _value(inner, each, prefix, defaults) for key, each in value.items()}
    return [_value(field, each, prefix, defaults) for each in value]
