#!/usr/bin/env python3
"""Run the COHDA of the installed mango-library on a scenario of "candidates" devices.

Install (own venv): pip install mango-library==1.1.0 mango-agents==1.0.0 numpy==2.4.6
Usage: python mango_peer.py SCENARIO.json
Prints one JSON line; exits 1 if the negotiation did not finish in time.
One container on a free loopback port; the library's defaults unless an option says otherwise,
except that numpy's array printing is made cheap (see main).
"messages" counts negotiation messages, "all_messages" adds coalition and termination traffic.
"seconds" and "cpu_seconds" leave out imports and reading the scenario.
"""

import argparse
import asyncio
import json
import random
import resource
import sys
import time
from pathlib import Path

import numpy as np
from mango import RoleAgent, create_container
from mango_library.coalition.core import CoalitionInitiatorRole, CoalitionParticipantRole
from mango_library.negotiation.cohda import cohda_negotiation as cohda
from mango_library.negotiation.cohda.cohda_messages import CohdaNegotiationMessage
from mango_library.negotiation.cohda.cohda_solution_aggregation import CohdaSolutionAggregationRole
from mango_library.negotiation.cohda.cohda_starting import CohdaNegotiationDirectStarterRole
from mango_library.negotiation.termination import (
    NegotiationTerminationDetectorRole,
    NegotiationTerminationParticipantRole,
)


def smape_percent(target, total):
    terms = [
        abs(z - x) / (0.5 * (abs(z) + abs(x))) if max(abs(z), abs(x)) > 1e-3 else 0.0
        for z, x in zip(target, total, strict=True)
    ]
    return 100 * sum(terms) / len(terms)


async def negotiate(scenario, args):
    target = np.array(scenario["target_kw"])
    counts = {"messages": 0, "all_messages": 0, "decisions": 0}
    wall, cpu = time.perf_counter(), time.process_time()
    container = await create_container(addr=("127.0.0.1", 0), copy_internal_messages=not args.no_copy)

    send, decide = container.send_acl_message, cohda.COHDANegotiation._decide

    async def counted_send(content, *rest, **named):
        counts["all_messages"] += 1
        counts["messages"] += isinstance(content, CohdaNegotiationMessage)
        return await send(content, *rest, **named)

    def counted_decide(*rest, **named):
        counts["decisions"] += 1
        return decide(*rest, **named)

    container.send_acl_message = counted_send
    cohda.COHDANegotiation._decide = counted_decide

    def negative_smape(cluster, _):
        return -float(
            np.mean(np.abs(target - (x := cluster.sum(axis=0))) / np.maximum(np.abs(target) + np.abs(x), 1e-3))
        )

    agents, roles = [], []
    for device in scenario["devices"]:
        menu = list(np.array(device["schedules_kw"]))
        role = cohda.COHDANegotiationRole(
            lambda menu=menu: menu,
            perf_func=negative_smape if args.objective == "smape" else None,
            check_inbox_interval=args.interval,
        )
        agent = RoleAgent(container)
        for each in (role, CoalitionParticipantRole(), NegotiationTerminationParticipantRole()):
            agent.add_role(each)
        agents.append(agent)
        roles.append(role)
    agents[0].add_role(CohdaNegotiationDirectStarterRole((target, np.ones(len(target)))))
    controller = RoleAgent(container)
    aggregator = CohdaSolutionAggregationRole()
    controller.add_role(NegotiationTerminationDetectorRole())
    controller.add_role(aggregator)
    controller.add_role(
        CoalitionInitiatorRole(
            [(container.addr, agent.aid) for agent in agents],
            "cohda",
            "baseline",
            topology_creator_kwargs={"k": args.k, "w": args.w},
        )
    )

    while not aggregator._confirmed_cohda_solutions and time.perf_counter() - wall < args.timeout:
        await asyncio.sleep(0.01)
    report = {
        "smape_percent": None,
        **counts,
        "seconds": round(time.perf_counter() - wall, 2),
        "cpu_seconds": round(time.process_time() - cpu, 2),
        "peak_rss_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
        "finished": bool(aggregator._confirmed_cohda_solutions),
    }
    if report["finished"]:
        negotiation = aggregator._confirmed_cohda_solutions[0]
        chosen = {
            device["id"]: role.context.get_or_create_model(cohda.CohdaSolutionModel).by_id(negotiation).tolist()
            for device, role in zip(scenario["devices"], roles, strict=True)
        }
        total = np.sum(list(chosen.values()), axis=0).tolist()
        report["smape_percent"] = round(smape_percent(scenario["target_kw"], total), 4)
        if args.result:
            with Path(args.result).open("w") as file:
                json.dump({**report, "schedules_kw": chosen, "total_kw": total}, file)
    await container.shutdown()
    return report


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario")
    parser.add_argument("--k", type=int, default=2, help="ring neighbours on each side")
    parser.add_argument("--w", type=float, default=0.0, help="chance of a random extra link")
    parser.add_argument("--interval", type=float, default=0.1, help="inbox polling, seconds")
    parser.add_argument("--no-copy", action="store_true", help="pass messages by reference")
    parser.add_argument("--as-shipped", action="store_true", help="keep the slow debug formatting")
    parser.add_argument("--objective", choices=["l1", "smape"], default="l1")
    parser.add_argument("--seed", type=int, default=1, help="seeds the extra links only")
    parser.add_argument("--timeout", type=float, default=230)
    parser.add_argument("--result", help="write a result file for the referee")
    args = parser.parse_args()
    random.seed(args.seed)
    if not args.as_shipped:
        # mango-agents 1.0.0 formats every message for a debug line even when logging is off.
        np.set_printoptions(override_repr=lambda _: "array")
    with Path(args.scenario).open() as file:
        report = asyncio.run(negotiate(json.load(file), args))
    print(json.dumps(report))
    return 0 if report["finished"] else 1


if __name__ == "__main__":
    sys.exit(main())
