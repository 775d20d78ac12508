"""A stand-in for Confluent's registry, which cannot run here, with what Apicurio's lacks.

That is contexts, GUIDs, built-in Protobuf imports, and schemas from before defaults were checked.
Confluent's own client registers with it. A look-up by id follows `getSchemaKeyUsingContexts` in
the registry's source: the subject in any context first, and then the default context.
"""

import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class ConfluentRegistry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.schemas, self.tokens = [], []
        self.allows = lambda headers: True
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def register(self, subject, body):
        """Each subject has one version. Each context counts its ids from 1."""
        if known := self.find(subject=subject):
            return known
        number = 1 + sum(_context(s["subject"]) == _context(subject) for s in self.schemas)
        place = {"subject": subject, "version": 1, "id": number, "guid": str(uuid.uuid4())}
        self.schemas.append(body | place)
        return self.schemas[-1]

    def find(self, **wanted):
        return next((s for s in self.schemas if wanted.items() <= s.items()), None)

    def by_id(self, number, subject):
        same = [s for s in self.schemas if s["id"] == number]
        under = [s for s in same if s["subject"] == _context(s["subject"]) + subject]
        return next(iter(under or [s for s in same if not _context(s["subject"])]), None)


def _context(subject):
    return re.match(r"(:\.[^:]*:)?", subject)[0]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.path == "/token":
            self.server.tokens.append(f"token-{len(self.server.tokens)}")
            return self._reply({"access_token": self.server.tokens[-1], "expires_in": 900})
        subject = unquote(urlsplit(self.path).path.split("/")[2])
        return self._reply(self.server.register(subject, json.loads(body)))

    def do_GET(self):
        url, registry = urlsplit(self.path), self.server
        if not registry.allows(self.headers):
            said = f"Expired: {self.headers['Authorization']}"
            return self._reply({"error_code": 401, "message": said}, 401)
        match [unquote(part) for part in url.path.split("/")[1:]]:
            case ["subjects"]:
                found = [schema["subject"] for schema in registry.schemas]
            case ["subjects", subject, "versions", _]:
                found = registry.find(subject=subject)
            case ["schemas", "guids", guid]:
                found = registry.find(guid=guid)
            case ["schemas", "ids", number]:
                found = registry.by_id(int(number), *parse_qs(url.query).get("subject", [""]))
            case _:
                return self._reply({"error_code": 404, "message": "HTTP 404 Not Found"}, 404)
        missing = {"error_code": 40403, "message": "Schema not found"}
        return self._reply(missing, 404) if found is None else self._reply(found)

    def _reply(self, body, status=200):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
