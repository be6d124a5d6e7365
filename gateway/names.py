"""Member ids. They appear in certificates, topics, ACLs and file names, so only harmless characters pass."""

import re
from collections.abc import Sequence

from gateway.errors import InputError

OPERATOR = "operator"
EVERYONE = "all"
RESERVED = frozenset({OPERATOR, EVERYONE, "authority", "broker", "bridge"})
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}"
_NAME = re.compile(NAME_PATTERN)


def is_member_id(text: str) -> bool:
    return _NAME.fullmatch(text) is not None and text.lower() not in RESERVED


def check_member_id(text: str) -> str:
    if not is_member_id(text):
        raise InputError(
            f"{text[:80]!r} cannot be a member id. Use 1 to 63 letters, digits, '.', '_' or '-', starting with a "
            f"letter or digit, and none of the reserved names ({', '.join(sorted(RESERVED))})."
        )
    return text


def wire_names(labels: Sequence[str]) -> dict[str, str]:
    """A member id for each of a scenario's labels, which may be any text. Maps id to label."""
    if all(map(is_member_id, labels)) and len({label.lower() for label in labels}) == len(labels):
        return {label: label for label in labels}
    return {f"member-{number}": label for number, label in enumerate(labels, 1)}
