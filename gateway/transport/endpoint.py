"""Where a coalition's brokers are, and the credentials to reach them."""

import ipaddress
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gateway.errors import InputError

_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<host>[a-z0-9_.-]{1,253})):(?P<port>[0-9]{1,5})")
_HOST_NAME = re.compile(r"(?:[a-z0-9_][a-z0-9_-]{0,62}\.)*(?![0-9]+$)[a-z0-9_][a-z0-9_-]{0,62}")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip().lower())
        if match and 0 < int(match["port"]) < 2**16:
            address = cls(match["ipv6"] or match["host"].removesuffix("."), int(match["port"]))
            if address.ip and address.ip.is_unspecified:
                raise InputError(f"Nobody can connect to {address}. Give the name or address that gateways will use.")
            if address.ip or _HOST_NAME.fullmatch(address.host):
                return address
        raise InputError(
            f"{text[:80]!r} is not a broker's address. Write HOST:PORT, such as broker.example.org:8883 or [::1]:8883."
        )

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        with suppress(ValueError):
            return ipaddress.ip_address(self.host)
        return None

    @property
    def is_loopback(self) -> bool:
        return self.ip.is_loopback if self.ip else self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Endpoint:
    coalition: str
    name: str
    addresses: tuple[Address, ...]
    """Tried in this order."""
    authorities_pem: str
    """Who may vouch for a broker. The system's own list never does."""
    certificate_path: Path
    key_path: Path

    def tls_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.hostname_checks_common_name = False  # a member chooses its own common name
        try:
            context.load_verify_locations(cadata=self.authorities_pem)
            context.load_cert_chain(self.certificate_path, self.key_path, password="")
        except OSError as error:
            raise InputError(
                f"{self.certificate_path} and {self.key_path.name} cannot be used for TLS ({error.strerror}). "
                "Check their permissions, or restore the folder from a backup."
            ) from error
        return context
