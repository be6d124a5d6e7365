"""Standard output carries the answer; standard error carries everything said on the way."""

import json
import sys


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
