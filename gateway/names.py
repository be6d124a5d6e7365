"""Member ids. They appear in certificates, topics, ACLs and file names, so only harmless characters pass."""

import re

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
