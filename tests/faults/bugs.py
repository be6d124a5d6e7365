"""Bugs to plant in the product. Each is given pytest's `monkeypatch`."""

import sqlite3
from dataclasses import replace

import numpy as np

from gateway import plan
from gateway.negotiation.member import attempt, delivery, limits
from gateway.negotiation.member.attempt import Attempt
from gateway.negotiation.member.cohort import OwnCohort
from gateway.negotiation.member.member import Member
from gateway.negotiation.member.roster import CheckedRoster
from gateway.negotiation.operator import operator, sums
from gateway.privacy import shares
from gateway.store import member_store
from gateway.store.database import Database
from gateway.store.member_store import MemberStore


def the_deadline_is_ignored(patch):
    patch.setattr(operator.Operator, "_on_deadline", lambda self, now_s: setattr(self, "_deadline_s", now_s + 1))


def the_missing_are_not_named(patch):
    end = operator.Operator._end

    def terse(self, failure):
        end(self, failure)
        self.failure = failure and "Nothing was committed."

    patch.setattr(operator.Operator, "_end", terse)


def any_total_is_plausible(patch):
    patch.setattr(sums, "PLAUSIBLE_MEMBER_KW", np.inf)


def a_prepared_plan_counts_as_committed(patch):
    prepare = MemberStore.prepare

    def eager(store, plan, ballot, issued_s):
        prepare(store, plan, ballot, issued_s)
        store.commit(plan.negotiation, ballot)

    patch.setattr(MemberStore, "prepare", eager)


def a_commit_is_acknowledged_before_it_is_on_the_disk(patch):
    commit = MemberStore.commit

    def hasty(store, negotiation, ballot):
        transaction = store.database.transaction
        store.database.transaction = lambda durable: transaction(durable=False)
        try:
            return commit(store, negotiation, ballot)
        finally:
            store.database.transaction = transaction

    patch.setattr(MemberStore, "commit", hasty)


def a_commit_is_heard_only_during_its_attempt(patch):
    on_commits = Member._on_commits
    patch.setattr(Member, "_on_commits", lambda self, commits: self.attempt and on_commits(self, commits))


def a_newer_plan_wipes_out_all_older_ones(patch):
    def prune(db: sqlite3.Connection):
        db.execute("DELETE FROM plans WHERE negotiation < (SELECT max(negotiation) FROM plans WHERE committed)")

    patch.setattr(MemberStore, "_prune_plans", staticmethod(prune))


def the_newest_plan_rules_outside_its_horizon(patch):
    patch.setattr(plan, "in_force", lambda plans, moment: plans[-1] if plans else None)


def a_damaged_store_is_overwritten(patch):
    failure = Database._failure

    def careless(database, error):
        told = failure(database, error)
        for path in database.set_aside:
            path.write_bytes(b"")
        return told

    patch.setattr(Database, "_failure", careless)


def masks_ignore_the_round(patch):
    expand = shares.expand
    patch.setattr(shares, "expand", lambda secret, purpose, context, *seats: expand(secret, purpose, *seats))


def a_new_attempt_keeps_the_old_random_starts(patch):
    start = Attempt.__init__

    def thrifty(self, context, *arguments):
        start(self, context, *arguments)
        if self._flexibility:
            portfolio, _ = self._flexibility
            self._flexibility = portfolio, portfolio.random(np.random.default_rng(list(context.identity.name.encode())))

    patch.setattr(Attempt, "__init__", thrifty)


def the_smallest_roster_is_ignored(patch):
    patch.setattr(CheckedRoster, "_require_roster", lambda *_: None)
    for module in ("joining", "admission", "tracing"):
        patch.setattr(f"gateway.negotiation.operator.{module}.satisfied", lambda units: units * (len(units) > 1))


def a_corrected_reading_is_reported_again(patch):
    patch.setattr(member_store, "_claim", lambda db, measurement, ballot: measurement)


def any_horizon_is_taken(patch):
    patch.setattr(limits, "_check_horizon", lambda *_: None)


def a_roster_need_not_hold_the_mates(patch):
    patch.setattr(CheckedRoster, "_mates", lambda *_: [])


def a_home_sums_while_it_waits_for_a_cohort(patch):
    enter = OwnCohort.enter
    patch.setattr(OwnCohort, "enter", lambda own, announce: own.cohort and enter(own, announce))


def summed_horizons_are_not_noted(patch):
    note = MemberStore.note_horizon
    patch.setattr(MemberStore, "note_horizon", lambda store, until_s: note(store, 0))


def any_change_of_mates_is_signed(patch):
    check = OwnCohort._check_change

    def trusting(own, charter):
        own.standing = own.standing.model_copy(update={"idle": True})
        check(own, charter)

    patch.setattr(OwnCohort, "_check_change", trusting)


def zeros_stand_in_for_withheld_readings(patch):
    def summand(context, *arguments):
        return delivery.delivery_summand(replace(context, entropy=bytes), *arguments)

    patch.setattr(attempt, "delivery_summand", summand)


def masks_ignore_the_length_of_a_delivery(patch):
    patch.setattr(delivery, "digest", lambda label, ballot: ballot)
