"""A throwaway certificate authority, and a certificate from it for localhost."""

from pathlib import Path

from stack.tools import require, run

# Python 3.13 verifies strictly: it needs the key usages and the key identifiers.
_CONFIG = """\
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[plain]
basicConstraints = critical, CA:true
subjectKeyIdentifier = hash
[server]
subjectAltName = DNS:localhost, IP:127.0.0.1
keyUsage = critical, digitalSignature, keyEncipherment
extendedKeyUsage = serverAuth
authorityKeyIdentifier = keyid
"""


def make_certificates(folder: Path) -> None:
    """Write ca.crt, server.crt, server.key, and server.pem with the last two together.

    ca-plain.crt is the same authority without a key usage, as `openssl req -x509` makes them.
    """
    openssl = require("openssl", "openssl")
    folder.mkdir(exist_ok=True)
    (folder / "openssl.cnf").write_text(_CONFIG)
    request = "req -config openssl.cnf -newkey rsa:2048 -nodes -sha256"
    for arguments in (
        f"{request} -x509 -extensions authority -days 365 -subj /CN=offramp-stack "
        "-keyout ca.key -out ca.crt",
        "req -config openssl.cnf -x509 -sha256 -extensions plain -days 365 "
        "-subj /CN=offramp-stack -key ca.key -out ca-plain.crt",
        f"{request} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -sha256 -in server.csr -CA ca.crt -CAkey ca.key -set_serial 1 -days 365 "
        "-extfile openssl.cnf -extensions server -out server.crt",
    ):
        run([openssl, *arguments.split()], folder)
    # Someone may trust ca.crt, so nothing else must ever be signed with it.
    (folder / "ca.key").unlink()
    key, certificate = (folder / "server.key").read_text(), (folder / "server.crt").read_text()
    (folder / "server.pem").write_text(key + certificate)
