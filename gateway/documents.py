"""Interim reader so that others can run; the owner of this file overwrites it."""

import json
import tomllib
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from gateway.errors import InputError


def validate(data: object, model: Any, source: str) -> Any:
    try:
        return (model if isinstance(model, TypeAdapter) else TypeAdapter(model)).validate_python(data)
    except ValidationError as error:
        raise InputError(f"{source}: {error}") from error


def read_document(path: Path, model: Any, syntax: str, what: str) -> Any:
    try:
        text = Path(path).read_text("utf-8-sig")
        return validate(json.loads(text) if syntax == "json" else tomllib.loads(text), model, str(path))
    except (OSError, ValueError) as error:
        raise InputError(f"The {what} {path} cannot be read: {error}") from error
