"""The observer of promise 4. It sees every summand and mask, and works out each sum that anyone could open."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from unittest.mock import patch

from benchmarks.faults.cohorts import WholeCohorts
from benchmarks.faults.promises import require
from benchmarks.faults.rig import Rig
from benchmarks.faults.ties import Summand, Ties
from gateway.negotiation.member import gossip
from gateway.negotiation.member.attempt import Attempt
from gateway.negotiation.wire.messages import (
    Final,
    Join,
    Message,
    Partial,
    PartialSchedule,
    Ready,
    SlotAnswer,
    TracedPartial,
)
from gateway.privacy import shares
from gateway.privacy.ring import Ring

_REPORTED = (1, 1 + 2**24)  # a delivery's count for a reading, or for an estimate
_LEAST_NOISE = 2**26  # a uniform word is below this once in 2^38
_LONGEST_AHEAD_S = 72 * 3600


class Secrecy:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._ties, self.cohorts = rig, Ties(), WholeCohorts(rig)
        self.sums = self.readings = 0
        self._masks: dict[int, bytes] = {}  # by the partner's seat
        self._used: set[tuple[str, bytes]] = set()
        self._bare: set[bytes] = set()
        self._split: Summand | None = None
        self._joint: defaultdict[tuple[int, int, int], dict[str, Summand]] = defaultdict(dict)
        self._summed: defaultdict[tuple[str, bytes], list[Mapping[str, bytes]]] = defaultdict(list)
        self._reported: dict[tuple[str, int], int] = {}
        self._mates: dict[Attempt, frozenset[str]] = {}
        self._attempts: dict[shares.Masker, Attempt] = {}
        rig.on_message.append(self._on_message)

    @contextmanager
    def watching(self) -> Iterator[None]:
        make_masks, partial_sum, split = shares.masks, shares.Masker.partial_sum, gossip.split

        def seen_masks(seat: int, secrets_by_seat: dict[int, bytes], context: bytes, size_bytes: int) -> list[bytes]:
            made = make_masks(seat, secrets_by_seat, context, size_bytes)
            self._masks = {other: mask[:16] for other, mask in zip(secrets_by_seat, made, strict=True)}
            return made

        def seen_partial_sum(masker: shares.Masker, summand: Ring, context: bytes) -> bytes:
            self._masks = {}
            words = partial_sum(masker, summand, context)
            if self._masks.keys() != masker._secrets.keys():  # sums would never be seen to open, and nothing be checked
                raise RuntimeError("the observer did not see one mask for each partner")
            self._on_masked(self._rig.acting, self._attempts[masker], summand, self._masks)
            return words

        def seen_split(secret: Ring, *arguments: object) -> list[bytes]:
            made, name = split(secret, *arguments), self._rig.acting
            self._split = self._note(name, self._rig.members[name].attempt, secret, {share[:16] for share in made})
            return made

        with (
            patch.object(shares, "masks", seen_masks),
            patch.object(shares.Masker, "partial_sum", seen_partial_sum),
            patch.object(gossip, "split", seen_split),
        ):
            yield

    def _note(self, name: str, attempt: Attempt, words: Ring, masks: set[bytes]) -> Summand:
        announce, policy, uses = attempt.announce, self._rig.contexts[name].policy, {(name, mask) for mask in masks}
        require(announce.protocol in (*policy.protocols, "delivery", "balancing"), 4, f"{name} ignored its protocols")
        require(not uses & self._used, 4, f"{name} used a mask twice")
        self._used |= uses
        self._bare.add(words[:1].tobytes())
        start_s, intervals = announce.start_s, announce.intervals
        if announce.protocol == "balancing":  # its keys outlast their attempt
            start_s, intervals = int(self._rig.clock_s(name)) // 900 * 900, 1
            self._mates.pop(attempt, None)
        if attempt not in self._mates:
            cohort = self._rig.cohort_of(name)
            self._mates[attempt] = frozenset(cohort.names if cohort else [name])
        starts_s = range(start_s, start_s + 900 * intervals, 900)
        return Summand(words, announce, self._mates[attempt], bool(attempt._roster.letter.prices), starts_s)

    def _on_masked(self, name: str, attempt: Attempt, words: Ring, masks_by_seat: dict[int, bytes]) -> None:
        masks, names = set(masks_by_seat.values()), attempt._roster.names
        summand = self._note(name, attempt, words, masks)
        self.cohorts.on_masked(name, summand, {names.get(seat): mask for seat, mask in masks_by_seat.items()})
        if summand.announce.protocol == "delivery":
            self._check_counts(name, summand)
        if opened := self._ties.add(name, summand, masks):
            self._on_open(opened)

    def _on_message(self, name: str, message: Message) -> None:
        if isinstance(message, Ready):
            attempt = self._rig.members[name].attempt
            self._attempts[attempt._epoch.masker] = attempt
        if isinstance(message, Partial | TracedPartial | PartialSchedule | Final | SlotAnswer):
            words = message.partial_sum if isinstance(message, Final | SlotAnswer) else message.words
            require(words[:8] not in self._bare, 4, f"{name} sent a value without a mask")
        if isinstance(message, Join) and name in self._rig.homes:
            announce = self._rig.members[name].attempt.announce
            ends_in_s = announce.horizon.end.timestamp() - self._rig.clock_s(name)
            allowed = ends_in_s <= _LONGEST_AHEAD_S and (ends_in_s > 0 or announce.protocol == "delivery")
            require(allowed, 4, f"{name} joined for a horizon outside its owner's limits")
        if isinstance(message, PartialSchedule):
            attempt = self._rig.members[name].attempt
            summands = self._joint[attempt.announce.attempt, message.initiator, message.process]
            if name not in summands:
                summands[name] = self._split
                if len(summands) == attempt.search.epoch.tree.size:
                    self.cohorts.on_open(summands)
                    self._on_open(summands)

    def _on_open(self, summands: dict[str, Summand]) -> None:
        self.sums += 1
        least = max(self._rig.contexts[name].policy.min_roster for name in summands)
        require(len(summands) >= least, 4, f"a sum over {len(summands)} opens, below a min_roster of {least}")
        first = next(iter(summands.values()))
        if first.announce.protocol == "delivery":
            self._on_delivery(summands)
        elif not first.priced and not self._rig.homes:
            self._check_fresh(summands)

    def _check_fresh(self, summands: dict[str, Summand]) -> None:
        """Random starts are all that cohorts of one have. The search with prices starts from the own plans."""
        schedules = {name: each.words[: each.announce.intervals].tobytes() for name, each in sorted(summands.items())}
        for entry in schedules.items():
            for earlier in self._summed[entry]:
                same = all(earlier.get(name, schedule) == schedule for name, schedule in schedules.items())
                require(not same or earlier.keys() == schedules.keys(), 4, "the same schedules, over two rosters")
            self._summed[entry].append(schedules)

    def _check_counts(self, name: str, summand: Summand) -> None:
        intervals = summand.announce.intervals
        for count in summand.words[intervals : 2 * intervals].tolist():
            require(count in _REPORTED or count >= _LEAST_NOISE, 5, f"{name} gave neither a reading nor noise")

    def _on_delivery(self, summands: dict[str, Summand]) -> None:
        announce = next(iter(summands.values())).announce
        for index in range(announce.intervals):
            if all(each.words[announce.intervals + index] in _REPORTED for each in summands.values()):
                self.readings += len(summands)
                for name, each in summands.items():
                    first = self._reported.setdefault((name, announce.start_s + 900 * index), int(each.words[index]))
                    require(first == each.words[index], 4, f"an interval's delivery opened with two readings of {name}")
