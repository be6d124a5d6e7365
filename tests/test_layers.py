"""The mathematics and the protocols do no I/O, and only the outer layers know of brokers and devices."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
PURE = ("gateway.flexibility", "gateway.negotiation", "gateway.privacy")
OUTER = ("gateway.cli", "gateway.service", "gateway.__main__", "gateway.api")
OUTER_ONLY = ("broker", "device_adapters")
# A list of what is allowed, because no list of the ways to do I/O is ever complete.
WITHOUT_IO = (
    *("__future__", "abc", "array", "base64", "bisect", "collections", "contextlib", "copy", "dataclasses"),
    *("datetime", "decimal", "difflib", "enum", "fractions", "functools", "hashlib", "heapq", "hmac", "itertools"),
    *("json", "math", "operator", "re", "statistics", "string", "struct", "types", "typing", "zlib"),
    *("cryptography", "daqp", "msgpack", "numpy", "pydantic", "pydantic_core"),
)
IO_BUILTINS = {"open", "print", "input", "__import__"}
CLOCK_METHODS = {"now", "utcnow", "today"}


def within(name, packages):
    return any(name == package or name.startswith(f"{package}.") for package in packages)


def names_used(path, package):
    """Every module that a file imports, at any depth, and its calls that do I/O without an import."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                origin = resolve_name("." * level + (module or ""), package)
                yield from (f"{origin}.{alias.name}" for alias in names)
            case ast.Call(func=ast.Name(id=name)) if name in IO_BUILTINS:
                yield f"{name}()"
            case ast.Call(func=ast.Attribute(value=ast.Name(id="datetime" | "date"), attr=name)) if (
                name in CLOCK_METHODS
            ):
                yield f"{name}()"


def import_graph(root):
    """For each module of gateway/, the modules of gateway/ that it loads and the outside names that it uses."""
    used = {}
    for path in (root / "gateway").rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        used[module] = {module, *names_used(path, ".".join(parts[:-1]))}
    # Importing a.b.c also runs a and a.b.
    return {
        module: {name for name in names if not within(name, ["gateway"])}
        | {other for other in used if any(within(name, [other]) for name in names)}
        for module, names in used.items()
    }


def chains(graph, starts, is_forbidden):
    """The shortest chain of imports from any of `starts` to each use of a forbidden name."""
    queue, seen = [[start] for start in sorted(starts)], set(starts)
    for chain in queue:
        for name in sorted(graph[chain[-1]] - seen):
            if name in graph:
                seen.add(name)
                queue.append([*chain, name])
            elif is_forbidden(name):
                yield " -> ".join([*chain, name])


def violations(root):
    graph = import_graph(root)
    pure = [module for module in graph if within(module, PURE)]
    inner = [module for module in graph if not within(module, OUTER)]
    return {
        *chains(graph, pure, lambda name: not within(name, WITHOUT_IO)),
        *chains(graph, inner, lambda name: within(name, OUTER_ONLY)),
    }


def test_the_project_keeps_its_layers():
    assert set(PURE) <= set(import_graph(CHECKOUT))
    assert sorted(violations(CHECKOUT)) == []


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"privacy/a": "import socket"}, ["gateway.privacy.a -> socket"]),
        ({"privacy/a": "def f():\n from os.path import join"}, ["gateway.privacy.a -> os.path.join"]),
        ({"privacy/a": "import some_new_client"}, ["gateway.privacy.a -> some_new_client"]),
        ({"flexibility/a": "open('x')"}, ["gateway.flexibility.a -> open()"]),
        ({"negotiation/a": "from datetime import datetime\ndatetime.now()"}, ["gateway.negotiation.a -> now()"]),
        (
            {"negotiation/a": "from ..b import f", "b": "from gateway import c", "c": "import time"},
            ["gateway.negotiation.a -> gateway.b -> gateway.c -> time"],
        ),
        (
            {"privacy/a": "import gateway.store.b", "store/b": "", "store/__init__": "import sqlite3"},
            ["gateway.privacy.a -> gateway.store -> sqlite3"],
        ),
        ({"privacy/a": "", "__init__": "import logging"}, ["gateway.privacy.a -> gateway -> logging"]),
        ({"store/a": "from broker import launch"}, ["gateway.store.a -> broker.launch"]),
        (
            {"store/a": "import gateway.service.b", "service/b": "import device_adapters"},
            ["gateway.store.a -> gateway.service.b -> device_adapters"],
        ),
        ({"cli/a": "import broker, os", "store/b": "import sqlite3", "privacy/c": "import numpy.linalg"}, []),
    ],
)
def test_a_planted_import_is_found(tmp_path, files, expected):
    for name, source in files.items():
        path = tmp_path / "gateway" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    assert sorted(violations(tmp_path)) == expected
