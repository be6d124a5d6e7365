"""Each kind of test broker serves a coalition, and comes back on the same port."""

import socket
import ssl

import pytest

from broker.authority import found_coalition
from broker.launch import find_mosquitto, free_port
from gateway.service.coalition_folder import OPERATOR_FILE, OPERATOR_KEY_FILE
from tests.support import brokers

CONNECT, ACCEPTED = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x", b"\x20\x02\x00\x00"


def answer_to_connect(folder, port):
    context = ssl.create_default_context(cadata=folder.endpoint().authorities_pem)
    context.load_cert_chain(folder.path / OPERATOR_FILE, folder.path / OPERATOR_KEY_FILE)
    with (
        socket.create_connection(("127.0.0.1", port), timeout=20) as plain,
        context.wrap_socket(plain, server_hostname="127.0.0.1") as connection,
    ):
        connection.sendall(CONNECT)
        return connection.recv(4)


@pytest.mark.parametrize("kind", brokers.KINDS)
def test_stop_and_start(tmp_path, start_broker, kind):
    if (kind == "container" and brokers.choice()[0] != kind) or (kind == "mosquitto" and not find_mosquitto()):
        pytest.skip(f"not to be had here: {brokers.KINDS[kind]}")
    folder = found_coalition(tmp_path / "coalition", [f"127.0.0.1:{free_port()}"])
    broker = start_broker(folder.path, kind=kind)
    assert answer_to_connect(folder, broker.port) == ACCEPTED
    broker.stop()
    with pytest.raises(ConnectionRefusedError):
        answer_to_connect(folder, broker.port)
    broker.start()
    broker.reload()
    assert answer_to_connect(folder, broker.port) == ACCEPTED
