"""Avro and Protobuf through a real schema registry."""

import base64
import http.server
import io
import json
import subprocess
import sys
import threading
from contextlib import contextmanager
from importlib.resources import files
from urllib.request import ProxyHandler, Request, build_opener

import fastavro
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from hypothesis import given, settings
from hypothesis import strategies as st

from offramp.connector.ingest.events import avro, protobuf, registry
from offramp.connector.ingest.events.batch import Record
from offramp.connector.ingest.events.decoder import BadEvent, Decoder
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import DeleteEvent, LabelEvent, ListEvent, Recommendation
from offramp.connector.retry import Unavailable
from offramp.engine import OfframpError
from tests.commands import offramp
from tests.live import eventually
from tests.toys import EDGES, ITEMS

pytestmark = pytest.mark.servers

SHIPPED = files("offramp.connector.ingest.events")
AVRO = json.loads((SHIPPED / "event.avsc").read_text())
PROTO = (SHIPPED / "event.proto").read_text()
ENTRIES = [{"item": "b", "score": 0.75}, {"item": "c", "score": 0.0}]
CANDIDATES = [Recommendation("b", 0.75), Recommendation("c", 0.0)]
EVENTS = [
    (
        {"type": "list", "item": "a", "recommendations": ENTRIES, "version": 0},
        ListEvent(item="a", recommendations=CANDIDATES, version=0),
    ),
    ({"type": "list", "item": "a"}, ListEvent(item="a", recommendations=[])),
    ({"type": "label", "item": "a", "harmful": False}, LabelEvent(item="a", harmful=False)),
    ({"type": "label", "item": "a", "harm": 0.5}, LabelEvent(item="a", harm=0.5)),
    ({"type": "label", "item": "a", "withdrawn": True}, LabelEvent(item="a")),
    ({"type": "delete", "item": "a"}, DeleteEvent(item="a")),
]


def header(number):
    return b"\0" + number.to_bytes(4)


def avro_writer(server, subject, schema, references=None, named=None):
    number = server.register(subject, "AVRO", json.dumps(schema), references)
    parsed = fastavro.parse_schema(schema, named)

    def write(value):
        body = io.BytesIO()
        fastavro.schemaless_writer(body, parsed, value)
        return header(number) + body.getvalue()

    return write


def compiled(folder, text, **imports):
    """The descriptors of a .proto file and of its imports, by protoc."""
    for name, content in {**imports, "main": text}.items():
        (folder / f"{name}.proto").write_text(content)
    command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oout"]
    subprocess.run([*command, "main.proto"], cwd=folder, check=True, timeout=60)
    return descriptor_pb2.FileDescriptorSet.FromString((folder / "out").read_bytes()).file


def proto_writer(number, descriptors, name, indexes=b"\0"):
    pool = descriptor_pool.DescriptorPool()
    for file in descriptors:
        pool.Add(file)
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName(name))

    def write(value):
        value = value | ({"type": f"TYPE_{value['type'].upper()}"} if "type" in value else {})
        return header(number) + indexes + json_format.ParseDict(value, kind()).SerializeToString()

    return write


def record_of(name, **fields):
    described = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": described}


def decoder_of(server, **more):
    given = {"schema_registry": server.tls_url, "schema_registry_ca_file": server.ca_file}
    return Decoder(EventSettings(**given | more))


def consume(decoder, value, key=None):
    decoder.fetch_schemas([Record(0, 0, key, value)])
    return decoder.events(key, value)


@pytest.fixture(scope="module")
def shipped_proto(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("proto"), PROTO)


def test_the_shipped_schemas_carry_every_event_and_json_may_share_the_topic(
    registry_server, shipped_proto
):
    as_text = registry_server.register("text-value", "PROTOBUF", PROTO)
    encoded = base64.b64encode(shipped_proto[0].SerializeToString()).decode()
    as_descriptor = registry_server.register("descriptor-value", "PROTOBUF", encoded)
    draft = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
    as_json = registry_server.register("json-value", "JSON", json.dumps(draft))
    writers = [
        avro_writer(registry_server, "avro-value", AVRO),
        proto_writer(as_text, shipped_proto, "offramp.Event"),
        proto_writer(as_descriptor, shipped_proto, "offramp.Event"),
        lambda value: header(as_json) + json.dumps({"recommendations": []} | value).encode(),
        lambda value: json.dumps({"recommendations": []} | value).encode(),
    ]
    decoder = decoder_of(registry_server)
    for write in writers:
        assert [consume(decoder, write(value)) for value, _ in EVENTS] == [[e] for _, e in EVENTS]


def test_a_user_s_own_avro_with_a_reference_a_struct_key_and_debezium_s_envelope(registry_server):
    hit, named = record_of("shop.Hit", ref="long", fit="float"), {}
    registry_server.register("hit", "AVRO", json.dumps(hit))
    fastavro.parse_schema(hit, named)
    time = {"type": "long", "logicalType": "timestamp-millis"}
    row = record_of("shop.Row", clip="long", at=time, top={"type": "array", "items": "shop.Hit"})
    change = record_of("shop.Change", before=["null", row], after=["null", "shop.Row"], op="string")
    write = avro_writer(registry_server, "rows-value", change, {"shop.Hit": "hit"}, named)
    key = avro_writer(registry_server, "rows-key", record_of("Key", clip="long"))({"clip": 7})
    fields = "item=clip,version=at,recommendations=top,target=ref,score=fit"
    decoder = decoder_of(registry_server, event_fields=fields)
    after = {"clip": 7, "at": 5, "top": [{"ref": 8, "fit": 0.5}]}
    assert consume(decoder, write({"before": None, "after": after, "op": "c"}), key) == [
        ListEvent(item="7", recommendations=[Recommendation("8", 0.5)], version=5000)
    ]
    assert consume(decoder, None, key) == [DeleteEvent(item="7")]


HIT = 'syntax = "proto3"; package shop; message Hit { int64 id = 1; float score = 2; }'
OWN = """syntax = "proto3"; package shop;
import "hit.proto"; import "google/protobuf/timestamp.proto";
message Other { string name = 1; }
message Outer {
  message Update {
    int64 video_id = 1; repeated Hit related = 2; bool harmful = 3; double harm = 4;
    google.protobuf.Timestamp version = 5;
  }
}"""


def test_proto3_s_unset_fields_never_clear_a_label_or_a_list(registry_server, tmp_path):
    registry_server.register("hit-proto", "PROTOBUF", HIT)
    number = registry_server.register("own-value", "PROTOBUF", OWN, {"hit.proto": "hit-proto"})
    # Two indexes, 1 and 0, as zigzag varints.
    write = proto_writer(number, compiled(tmp_path, OWN, hit=HIT), "shop.Outer.Update", b"\4\2\0")
    decoder = decoder_of(registry_server)
    assert consume(decoder, write({"harmful": True})) == [LabelEvent(item="0", harmful=True)]
    with pytest.raises(BadEvent, match="do not show its type"):
        consume(decoder, write({"video_id": 5}))
    cleared = decoder.events(None, write({"video_id": 5}), label_topic=True)
    assert cleared == [LabelEvent(item="5", harmful=False)]
    ranked = {"video_id": 5, "related": [{"id": 0}, {"id": 6}], "version": "1970-01-01T00:00:02Z"}
    unscored = [Recommendation("0"), Recommendation("6")]
    assert consume(decoder, write(ranked)) == [
        ListEvent(item="5", recommendations=unscored, version=2_000_000)
    ]


def test_an_unknown_schema_is_waited_for_and_then_refused(registry_server, monkeypatch):
    good = avro_writer(registry_server, "avro-value", AVRO)(EVENTS[0][0])
    decoder, lost = decoder_of(registry_server), header(987_654) + b"\2a"
    with pytest.raises(Unavailable, match="does not have the schema 987654 yet"):
        consume(decoder, lost)
    monkeypatch.setattr(registry, "GRACE_SECONDS", 0)
    for value, cause in (lost, "has no schema"), (good[:-3], "not fit"), (good + b"x", "longer"):
        with pytest.raises(BadEvent, match=cause):
            consume(decoder, value)


def test_a_wrong_address_or_certificate_makes_no_dead_letter(registry_server):
    value = avro_writer(registry_server, "avro-value", AVRO)(EVENTS[0][0])
    with pytest.raises(Unavailable, match=r"is not trusted.* schema_registry_ca_file"):
        consume(decoder_of(registry_server, schema_registry_ca_file=None), value)
    with pytest.raises(Unavailable, match="Check its URL"):
        consume(decoder_of(registry_server, schema_registry=registry_server.url + "/no"), value)


def test_a_missing_extra_stops_the_worker_and_is_named(registry_server, monkeypatch):
    value = avro_writer(registry_server, "avro-value", AVRO)(EVENTS[0][0])
    monkeypatch.delitem(sys.modules, avro.__name__)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(OfframpError, match="needs the extra `avro`") as caught:
        consume(decoder_of(registry_server), value)
    assert not isinstance(caught.value, BadEvent | Unavailable)


@contextmanager
def behind_a_login(server, accepted):
    """A proxy that demands a login, as this registry's own needs an identity server beside it."""

    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            allowed, body = self.headers["Authorization"] in accepted, b""
            if allowed:
                with build_opener(ProxyHandler({})).open(server.url + self.path) as answer:
                    body = answer.read()
            self.send_response(200 if allowed else 401)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        try:
            yield f"127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()


def test_a_login_is_sent_and_never_shown(registry_server):
    value, event = avro_writer(registry_server, "avro-value", AVRO)(EVENTS[0][0]), EVENTS[0][1]
    accepted = ["Basic " + base64.b64encode("me:sé@cret".encode()).decode(), "Bearer token"]
    with behind_a_login(registry_server, accepted) as host:
        for login in (
            {"schema_registry_user": "me", "schema_registry_password": "sé@cret"},
            {"schema_registry_password": "token"},
            {"schema_registry": f"http://me:s%C3%A9%40cret@{host}/"},
        ):
            given = EventSettings(**{"schema_registry": f"http://{host}"} | login)
            assert consume(Decoder(given), value) == [event] and "@cret" not in repr(given)
        with pytest.raises(Unavailable, match="refuses the login") as caught:
            consume(Decoder(EventSettings(schema_registry=f"http://me:hunter2@{host}")), value)
    assert "hunter2" not in str(caught.value)


def test_the_worker_follows_evolving_schemas_through_a_crash_of_the_registry(
    site, registry_server, shipped_proto, tmp_path
):
    def label(item, **more):
        return {"type": "label", "item": item, "harmful": True} | more

    def harmful():
        query = "MATCH (i) WHERE i.id STARTS WITH 'new-' AND i.harmful RETURN i.id AS id"
        return {row["id"] for row in site.cypher(query)}

    def send(*values):
        for value in values:
            site.publish((b"new", value))

    fields = [field for field in AVRO["fields"] if field["name"] != "traffic"]
    later_avro = AVRO | {"fields": [{"name": "team", "type": "string", "default": ""}, *fields]}
    later_proto = PROTO.replace("  optional double traffic = 8;", "  reserved 8; string team = 99;")
    first, second = (
        registry_server.register("p-value", "PROTOBUF", t) for t in (PROTO, later_proto)
    )
    avro_1, avro_2 = (avro_writer(registry_server, "a-value", s) for s in (AVRO, later_avro))
    proto_1 = proto_writer(first, shipped_proto, "offramp.Event")
    proto_2 = proto_writer(second, compiled(tmp_path, later_proto), "offramp.Event")
    offramp("load", ITEMS, EDGES)
    env = {
        "OFFRAMP_SCHEMA_REGISTRY": registry_server.tls_url,
        "OFFRAMP_SCHEMA_REGISTRY_CA_FILE": str(registry_server.ca_file),
    }
    log = tmp_path / "log"
    with log.open("w") as errors:
        site.worker("--budget", 20, log=errors, **env)
        send(avro_1(label("new-1")), proto_1(label("new-2")))
        eventually(lambda: harmful() == {"new-1", "new-2"})
        registry_server.kill()
        send(avro_1(label("new-3")))
        eventually(lambda: "new-3" in harmful())
        entries = [{"item": "new-1", "score": 0.9}, {"item": "space-02", "score": 0.8}]
        ranking = {"type": "list", "item": "new-4", "recommendations": entries, "team": "ranking"}
        send(avro_2(label("new-4", team="safety")), proto_2(ranking), avro_1(label("new-5")))
        eventually(lambda: "cannot be reached" in log.read_text())
        assert len(harmful()) == 3
        registry_server.start()
        eventually(lambda: len(harmful()) == 5)
    assert site.served()["new-4"] == ["new-1", "space-02"]
    assert site.state()["rejected"] == 0 and site.verify() <= 20


def test_a_registry_that_has_lost_its_schemas_is_waited_for(registry_server, monkeypatch):
    opener, subjects = build_opener(ProxyHandler({})), registry_server.url + "/subjects"
    with opener.open(subjects) as answer:
        for subject in json.load(answer):
            opener.open(Request(f"{subjects}/{subject}", method="DELETE")).close()
    monkeypatch.setattr(registry, "GRACE_SECONDS", 0)
    with pytest.raises(Unavailable, match="holds no schemas"):
        consume(decoder_of(registry_server), header(987_654) + b"\2a")


@pytest.mark.parametrize(
    "schema",
    [record_of("Node", next=["null", "Node"]), {"type": "array", "items": record_of("Empty")}],
)
def test_an_avro_schema_under_which_few_bytes_have_no_end_is_refused(schema):
    with pytest.raises(BadEvent, match=r"holds itself|array of nothing"):
        avro.reader_for(json.dumps(schema), {})


def test_a_protobuf_schema_that_cannot_be_compiled_is_refused():
    with pytest.raises(BadEvent, match="does not compile"):
        protobuf.reader_for("message {", {})
    with pytest.raises(BadEvent, match="no relative path"):
        protobuf.reader_for(OWN, {"../hit.proto": HIT})


@pytest.fixture(scope="module")
def readers():
    return avro.reader_for(json.dumps(AVRO), {}), protobuf.reader_for(PROTO, {})


@settings(max_examples=300)
@given(st.binary(max_size=30) | st.binary(max_size=30).map(b"\0\2a\0".__add__))
def test_any_body_is_decoded_or_refused(readers, body):
    for read in readers:
        try:
            assert "item" in read(body).value
        except BadEvent as refusal:
            assert "schema" in str(refusal)
