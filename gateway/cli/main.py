"""Entry point: picks the command, and turns errors into a message and an exit status."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from gateway.cli.commands import COMMANDS, GROUPS
from gateway.errors import CohdaError, InputError


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cohda", description="Negotiate a joint power profile privately.")
    parser.add_argument("--version", action="version", version=f"cohda-gateway {version('cohda-gateway')}")
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    levels = {"": parser.add_subparsers(required=True, metavar="COMMAND")}
    for command, (target, summary) in COMMANDS.items():
        group, _, name = command.rpartition(" ")
        if group not in levels:
            parent = levels[""].add_parser(group, help=GROUPS[group], description=GROUPS[group])
            levels[group] = parent.add_subparsers(required=True, metavar="COMMAND")
        # Without abbreviations, a new option can never break a script.
        child = levels[group].add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if list(words[: len(command.split())]) == command.split():
            module_name, function = target.split(":")
            module = importlib.import_module(f"gateway.cli.{module_name}")
            getattr(module, f"{function}_arguments")(child)
            child.add_argument("--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON document")
            child.set_defaults(handler=getattr(module, function))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny: BLAS threads would only spin and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # names come from files, and the terminal may not know their letters
    argv = sys.argv[1:] if argv is None else argv
    try:
        args = _parser([word for word in argv if word != "--json"]).parse_args(argv)
        status = args.handler(args) or 0
        sys.stdout.flush()
    except CohdaError as error:
        print(f"cohda: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("cohda: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return 1
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        print(f"cohda: {error.strerror or error}{place}. Check the path, permissions and free space.", file=sys.stderr)
        return 1
    return status
