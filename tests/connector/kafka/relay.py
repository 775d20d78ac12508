"""A relay in front of the real broker that answers as the managed services do."""

import contextlib
import socket
import ssl
import threading

PRODUCE, METADATA, SASL_HANDSHAKE, SASL_AUTHENTICATE = 0, 3, 17, 36


class Relay:
    """With `tls`, it logs clients in itself, and refuses one for each text in `refusals`."""

    def __init__(self, kafka_server, *, tls=False, most_bytes=None):
        self._port = kafka_server.spec.ports["PLAINTEXT"]
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._most_bytes, self._tls = most_bytes, None
        self.refusals, self.logins, self.requests = [], [], []
        self.unknown_topic = None
        if tls:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(kafka_server.folder / "tls" / "server.pem")
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError, EOFError), contextlib.ExitStack() as stack:
            stack.enter_context(client)
            if self._tls:
                client = stack.enter_context(self._tls.wrap_socket(client, server_side=True))
            broker = stack.enter_context(socket.create_connection(("127.0.0.1", self._port)))
            while True:
                request = _receive(client)
                if self._most_bytes and len(request) > self._most_bytes:
                    return
                self.requests.append(request)
                _send(client, self._answer(request, broker))

    def _answer(self, request, broker):
        kind, correlation = int.from_bytes(request[:2]), request[4:8]
        body = request[10 + int.from_bytes(request[8:10]) :]
        if kind == SASL_HANDSHAKE:
            return correlation + bytes(2) + (1).to_bytes(4) + body
        if kind == SASL_AUTHENTICATE:
            return correlation + self._log_in(int.from_bytes(request[2:4]), body)
        _send(broker, request)
        answer = _receive(broker)
        if kind != METADATA:
            return answer
        if name := self.unknown_topic:
            topic = _compact(name.encode())
            answer = answer.replace(b"\0\0" + topic, b"\0\3" + topic)
        own = int(self.address.rpartition(":")[2])
        return answer.replace(*(b"127.0.0.1" + port.to_bytes(4) for port in (self._port, own)))

    def _log_in(self, version, body):
        assert version == 2, "the first with compact fields"
        self.logins.append(body)
        refusal = self.refusals.pop(0) if self.refusals else ""
        code = 58 if refusal else 0
        fields = code.to_bytes(2), _compact(refusal.encode()), _compact(b"{}"), bytes(8)
        return b"\0" + b"".join(fields) + b"\0"


def _compact(data):
    return bytes([len(data) + 1]) + data


def _send(connection, message):
    connection.sendall(len(message).to_bytes(4) + message)


def _receive(connection):
    def exactly(count):
        data = bytearray()
        while len(data) < count:
            if not (part := connection.recv(count - len(data))):
                raise EOFError
            data += part
        return bytes(data)

    return exactly(int.from_bytes(exactly(4)))
