"""One seeded run: a coalition, a few episodes with faults, and a calm in which everyone returns."""

import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from datetime import timedelta
from hashlib import sha256
from pathlib import Path

import numpy as np

from benchmarks.faults.cast import LARGE_EVERY, Cast
from benchmarks.faults.changes import CHANGES, found_cohorts
from benchmarks.faults.faults import WEIGHTS, Episode
from benchmarks.faults.promises import Broken, Promises, require
from benchmarks.faults.quorum import Quorum
from benchmarks.faults.rig import Job, Rig
from benchmarks.faults.secrecy import Secrecy
from benchmarks.faults.strategies import REPORT_STRATEGIES, STRATEGIES
from gateway.horizon import Horizon
from gateway.names import OPERATOR
from gateway.negotiation.events import Notice, Output
from gateway.negotiation.numerics.goal import Goal
from gateway.negotiation.operator.commits import send_commits
from gateway.negotiation.operator.request import Request
from gateway.negotiation.wire.channels import Channels
from gateway.negotiation.wire.prices import PriceTerms
from gateway.transport.simulated import Conditions

_MOST_STEPS = 2_000_000


@dataclass
class Verdict:
    seed: int
    broken: Broken | None = None
    missed: list[str] = field(default_factory=list)
    """Why each negotiation that had a quorum did not commit."""
    left_out: list[str] = field(default_factory=list)
    """Each cohort that met no fault of its own, and yet was not in the plan or the delivery."""
    counts: Counter[str] = field(default_factory=Counter)
    trace: str = ""
    """A hash of every packet and its time."""


def run(seed: int, log: Callable[[str], None] = lambda _: None) -> Verdict:
    cast, verdict = Cast.draw(seed), Verdict(seed)
    log(str(cast))
    with cast.constants(), tempfile.TemporaryDirectory() as folder, closing(Rig(cast, seed, Path(folder))) as rig:
        story = Story(rig, verdict, log)
        with story.secrecy.watching():
            try:
                story.tell()
            except Broken as broken:
                verdict.broken = broken
            except Exception:
                verdict.broken = Broken(1, f"an error escaped\n{traceback.format_exc()}")
    verdict.trace, secrecy = story.trace.hexdigest(), story.secrecy
    verdict.counts.update(
        sums=secrecy.sums,
        readings=secrecy.readings,
        steps=story.steps,
        trees=int(cast.small_tree or seed % LARGE_EVERY == 0),
        homes=int(bool(rig.homes)),
        cohort_sums=secrecy.cohorts.sums,
        new_mates=secrecy.cohorts.changes,
    )
    return verdict


class Story:
    def __init__(self, rig: Rig, verdict: Verdict, log: Callable[[str], None]) -> None:
        self._rig, self._verdict, self._log = rig, verdict, lambda text: log(f"{rig.network.now_s:9.3f}  {text}")
        self._promises, self.secrecy = Promises(rig), Secrecy(rig)
        self.trace, self.steps, self._sent = sha256(), 0, []
        rig.network.on_output.append(self._on_output)

    def tell(self) -> None:
        rig = self._rig
        if rig.cast.founded:
            found_cohorts(rig)
            self.secrecy.cohorts.note_founded()
        self._calm()
        for number in range(rig.cast.episodes):
            for disk in rig.disks.values():
                disk.back_up()
            if rig.homes and rig.rng.random() < (0.45 if number else 0.25 * rig.cast.founded):
                self._change()
            with ExitStack() as cheats:
                self._episode(Episode(rig, self._draw_request(), cheats, self._sent))
            self._calm()
            self._wait(rig.rng.choice((0, 0, 1800, 7200)))
        rig.absent.clear()
        self._calm()
        channels = Channels(
            rig.operator_context.identity,
            rig.operator_context.trust.coalition,
            rig.operator_context.members,
            rig.operator_context.entropy,
        )
        self._wait(600)
        for letter in send_commits(channels, rig.disks[OPERATOR].store, rig.names):  # as `coalition history` does
            rig.network.publish(letter)
        self._wait(1)
        self._promises.check_at_rest()

    def _change(self) -> None:
        (change,) = self._rig.rng.choices(list(CHANGES), list(CHANGES.values()))
        self._log(change.__name__)
        self._verdict.counts[f"change {change.__name__}"] += 1
        change(self._rig, self._wait)

    def _episode(self, episode: Episode) -> None:
        rig, rng, request = self._rig, self._rig.rng, episode.request
        first, started_s, quorum = len(rig.jobs), rig.network.now_s, Quorum(episode)
        strategies = []
        if rig.homes and rng.random() < (0.35 if rig.jobs or rig.cast.founded else 0.1):
            strategies.append(rng.choice(REPORT_STRATEGIES if request.plan else STRATEGIES))
        count = rng.randint(0, 1) if strategies else rng.randint(1, 4)
        faults = rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)
        names = [*(f"strategy {each.__name__}" for each in strategies), *(f"fault {each.__name__}" for each in faults)]
        self._log(f"{request.protocol} in {request.deadline_s:g} s, with {', '.join(names)}")
        self._verdict.counts.update([request.protocol, *names, *(["priced"] if request.prices else [])])
        for strike in (*strategies, *faults):
            strike(episode)
        rig.later(0, episode.start_operator)
        if request.protocol == "balancing":
            self._balance(episode)
            return
        self._run_until(started_s + max(request.deadline_s, 6))
        while (until_s := rig.jobs[-1].started_s + request.deadline_s) > rig.network.now_s:
            self._run_until(until_s)
        for job in rig.jobs[first:]:
            self._log(f"committed: {job.committed}, killed: {job.killed}, {job.operator and job.operator.failure}")
        self._judge(rig.jobs[-1], quorum, started_s)

    def _balance(self, episode: Episode) -> None:
        """Three slots. The first also agrees on keys."""
        rig = self._rig
        for after_s in (60, 120):
            rig.later(after_s, episode.start_operator)
        self._wait(240)
        slots, rig.slots = rig.slots, []
        for slot in slots:
            self._log(f"slot: {slot.outcome or slot.failure}")
            require((slot.outcome is None) != (slot.failure is None), 1, "a slot ended without one clear outcome")
        self._verdict.counts.update(slots=len(slots), balanced=sum(slot.outcome is not None for slot in slots))

    def _judge(self, job: Job, quorum: Quorum, started_s: float) -> None:
        verdict, operator = self._verdict, job.operator
        delivered, traced = bool(operator and operator.delivery), bool(operator and operator._admission.tracer.active)
        verdict.counts.update(committed=int(job.committed), delivered=int(delivered), traced=int(traced))
        if quorum.was_met(job):
            verdict.counts["with a quorum"] += 1
            if not job.committed:
                verdict.missed.append(str(operator and operator.failure))
        for names in quorum.blameless_cohorts(job, started_s):
            verdict.counts["blameless"] += 1
            if not ((job.committed or delivered) and set(names) <= set(operator.participants)):
                verdict.left_out.append(", ".join(names))

    def _draw_request(self) -> Request:
        rig, rng = self._rig, self._rig.rng
        deadline_s = rng.choice((2, 15, 60, 60, 120, 120, 120, 120))
        plans = rig.disks[OPERATOR].store.decisions(8)
        if rig.homes and plans and plans[0].horizon.end.timestamp() > rig.unix_s() + 240 and rng.random() < 0.4:
            self._wait(max(plans[0].horizon.start.timestamp() - rig.unix_s(), 0) + rng.choice((0, 20, 838)))
            return Request(plans[0].horizon, plans[0].total_kw, "balancing", 120, plan=plans[0])
        if plans and rng.random() < 0.45:
            plan = rng.choice(plans)
            if rng.random() < 0.2:  # a curious operator would ask other members than the plan's
                plan = replace(plan, participants=tuple(rig.names[1:]))
            self._wait(rng.choice((0, 1800, 3600)))
            return Request(plan.horizon, np.ones(plan.horizon.intervals), "delivery", deadline_s, plan=plan)
        quarter = int(rig.network.now_s // 900) + rng.randint(-1, 2)
        horizon = Horizon(rig.founded + timedelta(minutes=15 * quarter), 15, rng.randint(2, 4))
        target_kw = np.array([rng.uniform(-1, 1) * len(rig.names) for _ in range(horizon.intervals)])
        if rig.cast.priced:
            terms = PriceTerms(goal=Goal.of_target(target_kw), max_rounds=min(rig.cast.most_rounds, 12))
            return Request.for_goal(horizon, terms, deadline_s=deadline_s)
        protocol = "gossip" if len(rig.names) <= 4 and rng.random() < 0.04 else "lockstep"
        return Request(horizon, target_kw, protocol, deadline_s)

    def _calm(self) -> None:
        """Outages that have begun run their course, into the next episode."""
        rig = self._rig
        rig.network.conditions = Conditions()
        for faults in (rig.fuses, rig.tampers, rig.skews_s):
            faults.clear()
        for disk in rig.disks.values():
            disk.full = False
        for name in rig.names:
            rig.contexts[name].site.infeasible = False
            rig.boot(name)

    def _wait(self, for_s: float) -> None:
        self._run_until(self._rig.network.now_s + for_s)

    def _run_until(self, until_s: float) -> None:
        network, reached = self._rig.network, []
        network.at(until_s + 1e-3, lambda: reached.append(True))
        while not reached:
            network.step()
            self._promises.check()
            self.steps += 1
            require(self.steps < _MOST_STEPS, 1, "the run does not come to rest")

    def _on_output(self, name: str, output: Output) -> None:
        self._sent += output.packets
        for packet in output.packets:
            self.trace.update(f"{self._rig.network.now_s}".encode() + packet.payload)
        for event in output.events:
            if isinstance(event, Notice):
                self._log(f"{name}: {event.text}")
