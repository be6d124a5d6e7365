"""The series reader words its cures as options of `cohda series`. In a TOML file they are keys, or do not exist."""

import re

from gateway.site.tables import FileTable

_KEYS = "|".join(key.replace("_", "-") for key in FileTable.model_fields if key != "file")
_VALUES = "point|comma|none|dmy|mdy|start|end|interval|counter|held|kWh|UTC\\+1"
_KEY = re.compile(rf"(?<!\S)--({_KEYS})\b(?: ({_VALUES})\b)?")
_NO_KEY = re.compile(r"(?<!\S)--(prices|day|start|interval|heat-loss|yearly-kwh|dynamise|scale-to)\b")
_ASIDES = re.compile(r"--day (and|or) | and --start|, choose another --day")
_LAST_CURE = "Check that it is the right file, and that each row has a date and a time."


def in_keys(message: str) -> str:
    sentences = re.split(r"(?<=\.) (?=[A-Z])", _ASIDES.sub("", message))
    kept = [sentence for sentence in map(_without_options, sentences) if sentence]
    if len(kept) < min(len(sentences), 2):
        kept.append(_LAST_CURE)
    text = " ".join(kept).replace("--fill zero, previous or linear", '--fill as "zero", "previous" or "linear"')
    return _KEY.sub(_as_key, text)


def _without_options(sentence: str) -> str:
    """Only the alternatives that a key can follow."""
    if not _NO_KEY.search(sentence):
        return sentence
    alternatives = sentence.removesuffix(".").split(", or ")
    text = ", or ".join(each for each in alternatives if not _NO_KEY.search(each))
    return text and (text[0].upper() if _NO_KEY.search(alternatives[0]) else text[0]) + f"{text[1:]}."


def _as_key(option: re.Match[str]) -> str:
    key = option[1].replace("-", "_")
    return f'`{key} = "{option[2]}"`' if option[2] else f"`{key}`"
