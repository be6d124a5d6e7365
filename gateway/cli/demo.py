"""`cohda demo`."""

import argparse
import signal
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from gateway.cli.negotiating import WIRE_PROTOCOLS, add_protocol_arguments, shown_by
from gateway.cli.outcome import Progress, add_outcome_arguments, check_outcome_arguments, show_outcome
from gateway.cli.target import add_target_arguments, target_from
from gateway.documents import read_document
from gateway.errors import InputError
from gateway.fleet import example_target, fleet_for
from gateway.flexibility.models import Device
from gateway.horizon import Horizon, Vector
from gateway.negotiation.request import DEFAULT_DEADLINE_S, Request
from gateway.scenario import Scenario
from gateway.service.demo import check_size, run_demo

DEFAULT_MEMBERS = 5


def demo_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenario", type=Path, metavar="FILE", help="its devices in place of the built-in fleet")
    parser.add_argument("--members", type=int, metavar="N", help=f"of the built-in fleet (default: {DEFAULT_MEMBERS})")
    parser.add_argument("--seed", type=int, default=1, help="picks the built-in fleet; keys are never seeded")
    parser.add_argument("--broker", choices=("mosquitto", "embedded"), help="default: Mosquitto where it is installed")
    add_protocol_arguments(parser, WIRE_PROTOCOLS, DEFAULT_DEADLINE_S)
    add_target_arguments(parser, required=False)
    add_outcome_arguments(parser)


def demo(args: argparse.Namespace) -> None:
    devices, horizon, target_kw = _from_scenario(args) if args.scenario else _built_in(args)
    request = Request(horizon, target_kw, args.protocol, args.deadline)
    check_outcome_arguments(args)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)  # each of them tidies up like Ctrl-C
    with Progress() as progress:
        result = run_demo(devices, request, shown_by(progress), args.broker)
    show_outcome(result, args)


def _from_scenario(args: argparse.Namespace) -> tuple[list[Device], Horizon, Vector]:
    scenario, target = read_document(args.scenario, Scenario, "json", "scenario"), target_from(args)
    if args.members not in (None, len(scenario.devices)):
        raise InputError(f"The scenario has {len(scenario.devices)} members, not {args.members}. Leave --members out.")
    if target is None:
        return list(scenario.devices), scenario.horizon, np.array(scenario.target_kw)
    if target.interval_minutes != scenario.interval_minutes or target.horizon.intervals > len(scenario.target_kw):
        raise InputError(
            f"The scenario's devices are described for {len(scenario.target_kw)} intervals of "
            f"{scenario.interval_minutes} minutes. Give a target that fits them, or leave --scenario out."
        )
    return list(scenario.devices), target.horizon, np.array(target.values_kw)


def _built_in(args: argparse.Namespace) -> tuple[list[Device], Horizon, Vector]:
    members = DEFAULT_MEMBERS if args.members is None else args.members
    check_size(members)
    if target := target_from(args):
        horizon, target_kw = target.horizon, np.array(target.values_kw)
    else:
        tomorrow = datetime.now(UTC).replace(hour=0, minute=0, second=0) + timedelta(days=1)
        horizon = Horizon(tomorrow, 15, 96)
        target_kw = example_target(horizon, members)
    target_kw = Request(horizon, target_kw).target_kw  # refuses a target that no fleet could be sized to
    return fleet_for(target_kw, horizon, members, np.random.default_rng(abs(args.seed))), horizon, target_kw
