"""A connection to the site's own broker. It has nothing to do with the coalition's."""

import secrets
import ssl
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, SecretStr, model_validator

from device_adapters.interface import TryAgain
from device_adapters.settings import Host, Settings
from gateway.errors import InputError

MAX_PAYLOAD_BYTES = 65536

Listener = Callable[[bytes, bool], None]
"""Gets a payload and whether it was retained. It runs on the network thread, so it must be quick and must not raise."""


class BrokerSettings(Settings):
    host: Host
    port: int | None = Field(default=None, ge=1, le=65535)
    username: str | None = None
    password: SecretStr | None = None
    password_file: str | None = None
    tls: bool = False  # implied by ca_file and cert_file
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    timeout_s: float = Field(default=5.0, gt=0, le=30)

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.encrypted else 1883)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


def refuse_coalition_broker(settings: BrokerSettings, coalition: Sequence[tuple[str, int]], user: str) -> None:
    host, port = settings.address
    if any((host.lower(), port) == (other.lower(), other_port) for other, other_port in coalition):
        raise InputError(f"{user}: {host}:{port} is the coalition's broker. Use the site's own.")


class SiteBroker:
    """Connects in the background from `start` on, and again whenever the connection is lost.

    Everything is sent at QoS 0 and only while connected, so that no queue can deliver a command late.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        folder: Path,
        *,
        will: tuple[str, str] | None = None,  # topic and payload, retained
        on_connect: Callable[[], None] = lambda: None,  # runs like a Listener, after each subscribing
    ) -> None:
        self.timeout_s = settings.timeout_s
        self._address, self._connected_hook = settings.address, on_connect
        self._listeners: dict[str, list[Listener]] = {}
        self._connected, self._started = threading.Event(), False
        self._trouble = ""
        client = self._client = Client(CallbackAPIVersion.VERSION2, f"cohda-{secrets.token_hex(8)}")
        client.connect_timeout = settings.timeout_s
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_disconnect = lambda *_: self._connected.clear()
        client.on_connect_fail = self._on_connect_fail
        if settings.username:
            client.username_pw_set(settings.username, _password(settings, folder))
        if settings.encrypted:
            client.tls_set_context(_tls_context(settings, folder))
        if will:
            client.will_set(*will, retain=True)

    def subscribe(self, topic: str, listener: Listener) -> None:
        """Call before `start`. Takes no wildcards."""
        self._listeners.setdefault(topic, []).append(listener)

    def start(self) -> None:
        if not self._started:
            self._started = True
            self._client.connect_async(*self._address, keepalive=30)
            self._client.loop_start()

    def wait_connected(self) -> None:
        self.start()
        if not self._connected.wait(self.timeout_s):
            host, port = self._address
            raise TryAgain(f"No connection to the site's broker at {host}:{port}. {self._trouble or 'Is it running?'}")

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """Whether it was handed to a live connection. Never blocks. Retain states only, never a command."""
        if not self._connected.is_set():
            return False
        return self._client.publish(topic, payload, retain=retain).rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def close(self) -> None:
        """Sends what was published before it, then disconnects."""
        if self._started:
            self._started = False
            self._client.disconnect()
            self._client.loop_stop()
            self._connected.clear()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self._trouble = f"It answered {str(reason)!r}. Check the username and password."
            return
        self._trouble = ""
        if self._listeners:  # a restarted broker has forgotten them
            client.subscribe([(topic, 0) for topic in self._listeners])
        self._connected.set()
        self._connected_hook()

    def _on_connect_fail(self, _client: Client, _data: Any) -> None:
        self._trouble = "Check that it is running, and its port and TLS settings."

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if len(message.payload) <= MAX_PAYLOAD_BYTES:
            for listener in self._listeners.get(message.topic, ()):
                listener(bytes(message.payload), bool(message.retain))


def _password(settings: BrokerSettings, folder: Path) -> str | None:
    if not settings.password_file:
        return settings.password.get_secret_value() if settings.password else None
    path = folder / settings.password_file
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read the password in {path}. It must be a readable UTF-8 file.") from error


def _tls_context(settings: BrokerSettings, folder: Path) -> ssl.SSLContext:
    names = (settings.ca_file, settings.cert_file, settings.key_file)
    authority, certificate, key = (folder / name if name else None for name in names)
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")  # or an encrypted key would prompt
    except OSError as error:
        files = ", ".join(str(folder / name) for name in names if name)
        raise InputError(f"Cannot load {files} ({error.strerror}). Give readable, unencrypted PEM files.") from error
    return context
