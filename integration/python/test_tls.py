"""TLS and mutual TLS, to a shared server and from the embedded one to Milvus."""

import subprocess

import pytest
from processes import shared_server
from tls_relay import mutual_tls_in_front_of

import milvus_flight
from milvus_flight import MilvusFlightError

NAME = "flight.test"  # never looked up: every connection goes to 127.0.0.1


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    """Self-signed, so each certificate is its own authority."""
    folder = tmp_path_factory.mktemp("certs")
    for side in ("server", "client"):
        request = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={side} -addext subjectAltName=DNS:{NAME}"
        command = ["openssl", *request.split(), "-keyout", f"{side}.key", "-out", f"{side}.pem"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize("mutual", [False, True])
def test_to_a_shared_server(options, typed, certs, mutual):
    flags = ["--tls-cert", certs / "server.pem", "--tls-key", certs / "server.key", "--access-token", "sesame"]
    needed = {"caCert": certs / "server.pem", "serverName": NAME, "accessToken": "sesame"}
    if mutual:
        flags += ["--tls-client-ca", certs / "client.pem"]
        needed |= {"clientCert": certs / "client.pem", "clientKey": certs / "client.key"}

    def count(uri, **changes):
        given = {f"milvus.flight.{key}": value for key, value in (needed | changes).items()}
        return milvus_flight.connect(uri, options=options | given).count(typed.name)

    with shared_server(options, *flags) as uri:
        assert count(uri) == len(typed.rows)
        wrong = [{"caCert": certs / "client.pem"}, {"serverName": "other.test"}, {"accessToken": "guess"}]
        for changes in wrong + mutual * [{"clientCert": None, "clientKey": None}]:
            with pytest.raises(MilvusFlightError, match=r"cannot reach the Flight server|access.token"):
                count(uri, **changes)


def test_to_milvus(options, typed, certs):
    with mutual_tls_in_front_of(options["milvus.uri"], certs) as port:
        secure = {
            "milvus.uri": None,
            "milvus.host": "127.0.0.1",
            "milvus.port": port,
            "milvus.secure": True,
            "milvus.secure.serverName": NAME,
            "milvus.secure.caCert": certs / "server.pem",
            "milvus.secure.clientCert": certs / "client.pem",
            "milvus.secure.clientKey": certs / "client.key",
        }
        assert milvus_flight.connect(options=options | secure).count(typed.name) == len(typed.rows)
