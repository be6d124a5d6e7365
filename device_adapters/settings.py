"""The base of every adapter's settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict

from gateway.documents import parse as parse_text
from gateway.documents import validate
from gateway.text import decode, read_bytes


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


def _bare_host(host: str) -> str:
    host = host.strip()
    try:
        host.encode("idna")
    except UnicodeError:
        host = ""
    if not host or not host.isprintable() or set(host) & set("/ @[") or host.count(":") == 1:
        raise ValueError("give a host name or address alone, and the port as `port`")
    return host


Host = Annotated[str, AfterValidator(_bare_host)]
Model = TypeVar("Model", bound=BaseModel)


def parse(model: type[Model], document: Mapping[str, Any], where: str) -> Model:
    return validate(dict(document), model, where)


def read_toml(path: Path) -> dict[str, Any]:
    document: dict[str, Any] = parse_text(decode(read_bytes(path, "file"), path), "toml", path)
    return document
