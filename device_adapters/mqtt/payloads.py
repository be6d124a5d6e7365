"""Topics, and values inside payloads."""

import json
from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator

MISSING = object()


def _plain_topic(topic: str) -> str:
    if not topic or len(topic) > 512 or not topic.isprintable() or set(topic) & set("+#"):
        raise ValueError("a topic has 1 to 512 printable characters, and no + or #")
    return topic


Topic = Annotated[str, AfterValidator(_plain_topic)]


def parse_payload(payload: bytes) -> object:
    """JSON where it is JSON, and otherwise the text."""
    text = payload.decode(errors="replace").strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def at_path(document: object, path: str) -> object:
    """Follow keys and list positions that are joined by dots. The empty path is the whole document."""
    for key in path.split(".") if path else ():
        if isinstance(document, dict) and key in document:
            document = document[key]
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return MISSING
    return document


def as_number(value: object) -> float:
    """NaN for anything else, such as null or "unavailable"."""
    try:
        return float(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else float("nan")
    except (ValueError, OverflowError):
        return float("nan")


def as_unix_time(value: object) -> float:
    """From Unix seconds or ISO 8601, where a time without a zone is local. NaN for anything else."""
    try:
        is_date = isinstance(value, str) and ":" in value
        return datetime.fromisoformat(str(value)).timestamp() if is_date else as_number(value)
    except (ValueError, OverflowError):
        return float("nan")


def as_word(value: object) -> str:
    """For comparing states, so that ON, "on" and the JSON true can all be configured as text."""
    return str(value).strip().lower()
