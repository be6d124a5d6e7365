"""A socket in the gateway's folder, through which `gateway status` and `doctor` ask the running service."""

import json
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

SOCKET_FILE = "status.sock"
_LONGEST_PATH_BYTES, _TIMEOUT_S = 100, 20.0


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path must be short, so a deep folder is reached through a descriptor."""
    descriptor, path = os.open(folder, os.O_RDONLY), str(folder / SOCKET_FILE)
    try:
        yield path if len(os.fsencode(path)) <= _LONGEST_PATH_BYTES else f"/proc/self/fd/{descriptor}/{SOCKET_FILE}"
    finally:
        os.close(descriptor)


@contextmanager
def answering(folder: Path, answers: Mapping[str, Callable[[], object]]) -> Iterator[None]:
    """Only while holding the folder's lock."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            (folder / SOCKET_FILE).unlink(missing_ok=True)
            with _address(folder) as address:
                listener.bind(address)
            stack.callback((folder / SOCKET_FILE).unlink, missing_ok=True)
            (folder / SOCKET_FILE).chmod(0o600)
            listener.listen()
        except OSError as error:
            log.warning("`cohda gateway status` will not work: %s", error)
        else:
            threading.Thread(target=_serve, args=(listener, answers), name="status socket", daemon=True).start()
            stack.callback(_wake, listener)
        yield


def ask(folder: Path, question: str) -> Any:
    """None if no gateway answers."""
    with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as client, _address(folder) as address:
        client.settimeout(_TIMEOUT_S)
        client.connect(address)
        client.sendall(question.encode())
        with client.makefile("rb") as answer:
            return json.load(answer)
    return None


def _wake(listener: socket.socket) -> None:
    with suppress(OSError):
        listener.shutdown(socket.SHUT_RDWR)


def _serve(listener: socket.socket, answers: Mapping[str, Callable[[], object]]) -> None:
    with suppress(OSError):  # closed
        while True:
            with listener.accept()[0] as client:
                try:
                    client.settimeout(_TIMEOUT_S)
                    client.sendall(json.dumps(answers[client.recv(64).decode()]()).encode())
                except Exception as error:  # one bad question must not end the answers
                    log.warning("A question on the status socket failed: %r", error)
