"""JSON: a list of numbers, of pairs or of records; columns by name; or values by time stamp."""

from typing import Any

from gateway.errors import InputError
from gateway.series import stamps
from gateway.series.grid import Grid

_STATED = {"start": "start", "start_time": "start", "unit": "unit", "timezone": "timezone"}
_STATED |= dict.fromkeys(("interval_minutes", "interval", "resolution", "resolution_minutes"), "interval_minutes")
_DEEPEST = 4


def read_json(document: Any) -> Grid:
    stated: dict[str, str] = {}
    tables = _tables(document, "", stated, _DEEPEST)
    if len(tables) != 1:
        found = (
            f"several series ({', '.join(repr(name[:40]) for name in list(tables)[:10])})" if tables else "no series"
        )
        raise InputError(f"It holds {found}. Give one list of numbers, pairs or records.")
    (rows,) = tables.values()
    return Grid(rows, range(len(rows)), "entry", stated=stated)


def _tables(node: Any, name: str, stated: dict[str, str], depth: int) -> dict[str, list[list[Any]]]:
    """Each has its header as the first row."""
    if isinstance(node, list) and len(node) == 1 and depth and _wraps(node[0]):
        return _tables(node[0], name, stated, depth - 1)
    if isinstance(node, list):
        return {name: _rows(node, name)} if node else {}
    if not isinstance(node, dict) or not node or not depth:
        return {}
    if _is_by_time(node):
        return {name: [["time", name], *map(list, node.items())]}
    if all(map(_is_by_time, node.values())):
        times = dict.fromkeys(time for column in node.values() for time in column)
        return {name: [["time", *node], *([time, *(each.get(time) for each in node.values())] for time in times)]}
    stated |= {_STATED[key.lower()]: str(value) for key, value in node.items() if key.lower() in _STATED and value}
    if all(isinstance(node.get(key), list) for key in ("columns", "data")):
        index = node["index"] if isinstance(node.get("index"), list) else [""] * len(node["data"])
        pairs = zip(index, node["data"], strict=False)
        return {name: [["time", *node["columns"]], *([at, *row] for at, row in pairs if isinstance(row, list))]}
    if columns := _columns(node):
        return {name: [list(columns), *map(list, zip(*columns.values(), strict=True))]}
    return {k: v for key, child in node.items() for k, v in _tables(child, key, stated, depth - 1).items()}


def _wraps(node: Any) -> bool:
    inner = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return any(isinstance(each, list) for each in inner) or (isinstance(node, list) and len(node) > 2)


def _is_by_time(node: Any) -> bool:
    key = next(iter(node), "") if isinstance(node, dict) else ""
    return stamps.kind_of(key) in ("stamp", "date", "time") or (key.isdecimal() and len(key) in (10, 13))


def _columns(node: dict[str, Any]) -> dict[str, list[Any]]:
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    lists = {key: value for key, value in lists.items() if not isinstance(value[0], list | dict)}
    lists = {key: value for key, value in lists.items() if any(stamps.kind_of(str(x)) != "text" for x in value[:200])}
    length = len(next(iter(lists.values()), ()))
    # Lists beside stamps must line up with them. Without stamps, one of another length is about something else.
    if any(stamps.kind_of(str(value[0])) == "stamp" for value in lists.values()):
        if uneven := [key for key, value in lists.items() if len(value) != length]:
            raise InputError(f"The list {uneven[0][:40]!r} is not as long as the first. Give one value for each time.")
        return lists
    return {key: value for key, value in lists.items() if len(value) == length}


def _rows(items: list[Any], name: str) -> list[list[Any]]:
    if all(isinstance(item, dict) for item in items):
        keys = list(dict.fromkeys(key for item in items[:200] for key in item))[:200]
        return [keys, *([item.get(key) for key in keys] for item in items)]
    if all(isinstance(item, list) for item in items):
        return [["time", name] if len(items[0]) == 2 else [], *items]
    return [[name], *(["null" if item is None else item] for item in items)]
