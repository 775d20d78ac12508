"""Records that Confluent's own serializers wrote, and the frames of other registries."""

import json
import subprocess
import sys
import uuid
from pathlib import Path

import confluent_kafka
import pytest
from confluent_kafka import schema_registry as confluent
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.confluent import meta_pb2
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.type import date_pb2

from offramp.connector.ingest.events import protobuf, registry
from offramp.connector.ingest.events.batch import Record
from offramp.connector.ingest.events.decoder import BadEvent, Decoder
from offramp.connector.ingest.events.types import DeleteEvent, LabelEvent
from offramp.connector.retry import Unavailable
from offramp.worker.config.sources import load_settings
from tests.connector.ingest.events.confluent_registry import ConfluentRegistry
from tests.live import ranking

IN_HEADER = {"schema.id.serializer": confluent.header_schema_id_serializer}
BY_TOPIC = {"subject.name.strategy": confluent.topic_subject_name_strategy}


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ConfluentRegistry() as server:
        yield server


def client_of(server):
    return confluent.SchemaRegistryClient({"url": server.url})


def record_of(name, **fields):
    described = [{"name": field, "type": kind} for field, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "fields": described})


def written(serializer, value, part="value"):
    headers = []
    data = serializer(value, SerializationContext("events", part, headers))
    key, value = (data, None) if part == "key" else (None, data)
    return Record(0, 0, key, value, None, headers)


def decoder_of(server=None, **more):
    return Decoder(load_settings(topic="events", schema_registry=server and server.url, **more))


def events(record, decoder):
    decoder.fetch_schemas([record])
    return decoder.events_of(record)


def harm_of(record, decoder):
    (event,) = events(record, decoder)
    assert isinstance(event, LabelEvent)
    return event.item, event.grade


def test_a_topic_of_several_event_types_has_a_union_of_references(stand_in):
    client = client_of(stand_in)
    kinds = {
        "shop.Ranked": {"item": "string", "related": {"type": "array", "items": "string"}},
        "shop.Judged": {"item": "string", "harm": "float"},
    }
    for name, fields in kinds.items():
        client.register_schema(name, confluent.Schema(record_of(name, **fields), "AVRO"))
    references = [confluent.SchemaReference(name, name, 1) for name in kinds]
    union = confluent.Schema(json.dumps([*kinds]), "AVRO", references)
    write, decoder = AvroSerializer(client, union, conf=BY_TOPIC), decoder_of(stand_in)
    (ranked,) = events(written(write, ("shop.Ranked", {"item": "a", "related": ["b"]})), decoder)
    assert [entry.item for entry in ranked.recommendations] == ["b"]
    judged = written(write, ("shop.Judged", {"item": "a", "harm": 0.7}))
    assert harm_of(judged, decoder) == ("a", 0.7)


def test_an_old_schema_s_default_need_not_fit_its_type(stand_in):
    schema = json.loads(record_of("Label", item="string", harmful="boolean"))
    schema["fields"][0]["default"] = None
    stand_in.register("events-value", {"schema": json.dumps(schema)})
    record = Record(0, 0, None, b"\0\0\0\0\1" + b"\2a\1")
    assert harm_of(record, decoder_of(stand_in)) == ("a", 1)


def test_an_id_and_a_reference_are_looked_up_in_the_context_of_the_topic(stand_in):
    stand_in.register("other", {"schema": record_of("Other", item="string", deleted="boolean")})
    stand_in.register("flag", {"schema": record_of("Flag", item="string", deleted="boolean")})
    stand_in.register(":.eu:flag", {"schema": record_of("Flag", item="string", harmful="boolean")})
    reference = {"name": "Flag", "subject": "flag", "version": 1}
    stand_in.register(":.eu:events-value", {"schema": '"Flag"', "references": [reference]})
    record = Record(0, 0, None, b"\0\0\0\0\2" + b"\2a\1")
    assert harm_of(record, decoder_of(stand_in)) == ("a", 1)


BUILT_IN = """syntax = "proto3"; package shop;
import "google/type/date.proto"; import "confluent/meta.proto";
import "confluent/type/decimal.proto";
message Other {}
message Verdict {
  string item = 1 [(confluent.field_meta) = { tags: ["PII"] params: [{key: "a" value: "b"}] }];
  confluent.type.Decimal harm = 2; google.type.Date day = 3;
}"""


@pytest.fixture(scope="module")
def verdict(tmp_path_factory):
    """A message whose schema was compiled against the descriptors in Confluent's client."""
    folder, imported = tmp_path_factory.mktemp("proto"), descriptor_pb2.FileDescriptorSet()
    for module in descriptor_pb2, date_pb2, meta_pb2, decimal_pb2:
        module.DESCRIPTOR.CopyToProto(imported.file.add())
    (folder / "imported").write_bytes(imported.SerializeToString())
    (folder / "verdict.proto").write_text(BUILT_IN)
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--descriptor_set_in=imported"]
    subprocess.run([*protoc, "-oout", "verdict.proto"], cwd=folder, check=True, timeout=120)
    (file,) = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file
    added = descriptor_pool.Default().AddSerializedFile(file.SerializeToString())
    kind = message_factory.GetMessageClass(added.message_types_by_name["Verdict"])
    return kind(item="a", harm={"value": bytes([75]), "scale": 2}, day={"year": 2026})


@pytest.mark.parametrize("conf", [{}, IN_HEADER], ids=["prefix", "header"])
def test_protobuf_imports_that_are_never_registered(stand_in, verdict, conf):
    write = ProtobufSerializer(type(verdict), client_of(stand_in), BY_TOPIC | conf)
    record = written(write, verdict)
    assert [schema["subject"] for schema in stand_in.schemas] == ["events-value"]
    assert harm_of(record, decoder_of(stand_in)) == ("a", 0.75)


def test_the_same_imports_in_the_text_that_the_registry_gives_out(verdict):
    read = protobuf.reader_for(BUILT_IN, {})
    assert read(b"\2\2" + verdict.SerializeToString()).value["harm"] == 0.75


def test_a_tombstone_s_key_is_read_by_the_schema_in_its_header(stand_in):
    write = AvroSerializer(client_of(stand_in), '"long"', conf=BY_TOPIC | IN_HEADER)
    tombstone = written(write, 25, "key")
    assert tombstone.key == b"2"
    assert events(tombstone, decoder_of(stand_in)) == [DeleteEvent(item="25")]
    with pytest.raises(BadEvent, match=r"Its key .*Set schema_registry"):
        events(tombstone, decoder_of())


def test_json_with_its_schema_in_a_header_needs_no_registry(stand_in):
    write = JSONSerializer('{"title": "Label"}', client_of(stand_in), conf=BY_TOPIC | IN_HEADER)
    record = written(write, {"type": "label", "item": "a", "harmful": True})
    assert harm_of(record, decoder_of(stand_in)) == harm_of(record, decoder_of()) == ("a", 1)


@pytest.mark.parametrize(
    ("prefix", "header", "cause"),
    [
        (b"", "apicurio.{}.globalId", "Apicurio"),
        (b"", "{}.schema.version.id", "in a header"),
        (b"\0" + (7).to_bytes(8), "trace", "Apicurio"),
        (b"\3\0" + uuid.UUID(int=7).bytes, "trace", "Glue"),
    ],
)
def test_another_registry_s_frame_changes_nothing_unless_it_holds_json(prefix, header, cause):
    def headers(part):
        return [(header.format(part), (7).to_bytes(8))]

    with pytest.raises(BadEvent, match=f"Its key has .*{cause}"):
        events(Record(0, 0, prefix + b"2", None, None, headers("key")), decoder_of())
    with pytest.raises(BadEvent, match=f"It has .*{cause}"):
        events(Record(0, 0, b"a", prefix + b"null", None, headers("value")), decoder_of())
    label = prefix + b'{"type": "label", "item": "a", "harmful": true}'
    assert harm_of(Record(0, 0, None, label, None, headers("value")), decoder_of()) == ("a", 1)


def labelled(server):
    schema = record_of("Label", item="string", harmful="boolean")
    write = AvroSerializer(client_of(server), schema, conf=BY_TOPIC)
    return written(write, {"item": "a", "harmful": True})


def test_a_token_in_a_file_is_read_again_and_sent_with_confluent_cloud_s_headers(
    stand_in, tmp_path
):
    record, cloud = labelled(stand_in), "target-sr-cluster=lsrc-1,Confluent-Identity-Pool-Id=pool-2"
    names = "Authorization", "target-sr-cluster", "Confluent-Identity-Pool-Id"
    stand_in.allows = lambda sent: [sent[n] for n in names] == ["Bearer new", "lsrc-1", "pool-2"]
    (token := tmp_path / "token").write_text("stale-token\n")
    decoder = decoder_of(
        stand_in, schema_registry_password_file=token, schema_registry_headers=cloud
    )
    with pytest.raises(Unavailable, match=r"refuses the login.*Expired: Bearer \*\*\*"):
        events(record, decoder)
    token.write_text("new\n")
    assert harm_of(record, decoder) == ("a", 1)


def test_a_token_from_a_service_is_replaced_once_it_is_refused(stand_in):
    record = labelled(stand_in)
    stand_in.allows = lambda sent: sent["Authorization"] == "Bearer token-1"
    login = {"schema_registry_user": "client", "schema_registry_password": "secret"}
    decoder = decoder_of(stand_in, schema_registry_token_url=f"{stand_in.url}/token", **login)
    with pytest.raises(Unavailable, match="refuses the login"):
        events(record, decoder)
    assert harm_of(record, decoder) == ("a", 1) and len(stand_in.tokens) == 2


@pytest.mark.servers
def test_a_real_registry_serves_confluent_s_client_and_has_no_guids(registry_server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    decoder = decoder_of(registry_server)
    assert harm_of(labelled(registry_server), decoder) == ("a", 1)
    monkeypatch.setattr(registry, "GRACE_SECONDS", 0)
    stray = Record(0, 0, None, b"\2a\1", None, [("__value_schema_id", b"\1" + uuid.uuid4().bytes)])
    with pytest.raises(BadEvent, match="has no schema"):
        events(stray, decoder)


def test_the_worker_reads_the_headers_that_confluent_s_producer_sends(site, stand_in, monkeypatch):
    site.publish(ranking("2", "x"), ranking("25", "x"))
    write = AvroSerializer(client_of(stand_in), '"long"', conf=BY_TOPIC | IN_HEADER)
    tombstone = written(write, 25, "key")
    producer = confluent_kafka.Producer(
        {"bootstrap.servers": site.kafka_server.bootstrap, "enable.metrics.push": False}
    )
    (behind,) = site.publish(ranking("25", "y"))
    producer.produce(site.topic, None, tombstone.key, behind.partition, headers=tombstone.headers)
    assert producer.flush(60) == 0
    monkeypatch.setenv("OFFRAMP_SCHEMA_REGISTRY", stand_in.url)
    site.run("--mode", "observe")
    assert site.served() == {"2": ["x"]}
