"""The operator's page, on the journal of an invented day."""

import urllib.request
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gateway.folders.accounts import Offers, save_offers
from gateway.horizon import Horizon
from gateway.negotiation.events import Notice
from gateway.negotiation.ports import Decision, MemberRecord, Pricing
from gateway.negotiation.wire.cohorts import Cohort, Mate
from gateway.operator.page.web import OperatorPage
from gateway.operator.payments import months
from gateway.operator.service import OperatorService, Outcome
from gateway.store.deliveries import Delivered
from gateway.store.journal import Journal
from gateway.web.server import serving
from tests.support.browser import PHONE, WIDE, chromium, keep_picture, visit
from tests.support.coalitions import Coalition, cohda

DAY = (datetime.now(UTC) - timedelta(days=2)).replace(hour=0, minute=0, second=0, microsecond=0)
NOW_S = DAY.timestamp() + 19.5 * 3600
MARKUP = "<b id=injected>=1+1</b>"


def plan(start, names, *, made_s=None, intervals=96, **fields):
    """An evening peak that is cut to 20 kW."""
    horizon, made_s = Horizon(start, 15, intervals), made_s or start.timestamp() - 7200
    hour = (start.hour + np.arange(intervals) / 4) % 24
    own_kw = -8 - 22 * np.exp(-((hour - 18.5) ** 2) / 3) + 19 * np.exp(-((hour - 12) ** 2) / 6)
    total_kw = np.maximum(own_kw, -20) - 2.1 * (hour < 5)
    price = np.where(own_kw < -20, 0.12, 0.0)
    pricing = Pricing(price, own_kw, 0.25 * float(price @ (total_kw - own_kw)), 0.0)
    return Decision(
        int(1000 * made_s), bytes(64), "lockstep", int(made_s), horizon, total_kw, total_kw, names, pricing, **fields
    )


@pytest.fixture(scope="module")
def coalition(tmp_path_factory):
    coalition = Coalition(tmp_path_factory.mktemp("page"), members=11)
    names, members, records = tuple(coalition.names), coalition.folder.members(), {}
    for group in (names[:5], names[5:10]):
        mates = tuple(Mate(name=name, fingerprint=members[name].keys.fingerprint, previous=None) for name in group)
        cohort = Cohort(mates=mates, since_s=0, simulated=False, nonce=bytes(32))
        records |= {
            name: MemberRecord(cohort=cohort, missing_since_s=1 if name == names[7] else None) for name in group
        }
    today = plan(DAY, names[:10])
    rows = [
        Delivered(int(at_s), int(at_s) + 900, today.negotiation, 10, 10, 0, 1.02 * kw, kw, kw, kw)
        for at_s, kw in zip(np.arange(DAY.timestamp(), NOW_S - 1800, 900), today.total_kw, strict=False)
    ]
    with closing(Journal(coalition.folder.journal_path)) as journal:
        journal.update_members(records)
        journal.record(today)
        journal.record(plan(DAY + timedelta(days=1), names[:10], made_s=DAY.timestamp() + 14 * 3600))
        journal.record_deliveries(rows)
    offers = [
        {"price_per_kwh": p, "change_kw": 90 * p, "cost": 180 * p * p, "rebound_kwh": 0} for p in (0.05, 0.15, -0.05)
    ]
    window = {"window_start": DAY + timedelta(hours=41), "window_end": DAY + timedelta(hours=43)}
    save_offers(coalition.folder, Offers(**window, offers=offers))
    return coalition


@pytest.fixture
def served(coalition):
    service = OperatorService(coalition.folder)
    service.agenda = {"replan": NOW_S + 1665, "balancing": NOW_S + 20}
    service.outcomes.append(Outcome(NOW_S - 280, "balancing", Notice("10 members expect a miss of -0.21 kWh.")))
    with serving("127.0.0.1", 0, OperatorPage(service, lambda: NOW_S).routes) as url:
        yield service, url.rstrip("/")


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
        return answer.read().decode()


def test_the_page_and_the_metrics_show_the_day_and_the_cohorts(served):
    service, url = served
    service.problem = MARKUP
    page, metrics = fetch(url), dict(line.split(" ") for line in fetch(f"{url}/metrics").splitlines() if line[0] != "#")
    assert "Missing: site-007" in page and "Waiting for a cohort:</b> site-010" in page and "&lt;b id=injected" in page
    assert float(metrics["cohda_operator_error_ratio"]) == pytest.approx(0.02)
    assert float(metrics["cohda_operator_declared_kilowatts"]) == -20
    assert (metrics['cohda_operator_members{state="active"}'], metrics["cohda_operator_problem"]) == ("5.0", "1.0")
    assert fetch(f"{url}/healthz") == "ok\n"


def test_quarter_hours_that_cover_only_some_sites_are_told(tmp_path):
    coalition = Coalition(tmp_path, members=2)
    today, start_s = plan(DAY, tuple(coalition.names)), int(DAY.timestamp())
    rows = [
        Delivered(start_s + 900 * index, start_s + 900 * index + 900, today.negotiation, 20, sites, 0, -11, -10, -20, 0)
        for index, sites in enumerate((15, 10))
    ]
    with closing(Journal(coalition.folder.journal_path)) as journal:
        journal.record(today)
        journal.record_deliveries(rows)
    with serving("127.0.0.1", 0, OperatorPage(OperatorService(coalition.folder), lambda: NOW_S).routes) as url:
        page, metrics = " ".join(fetch(url).split()), fetch(f"{url.rstrip('/')}/metrics")
    assert "leave out 30 minutes" in page and "as few as 10 of 20" in page and "their plan by 10.0" in page
    assert "cohda_operator_partly_reported_seconds 1800.0" in metrics


def test_each_interval_is_owed_once_under_the_plan_in_force():
    older, newer = plan(DAY, ("a",)), plan(DAY + timedelta(hours=18), ("a", "b"), made_s=DAY.timestamp())
    (alone,) = months([older], {}, UTC, NOW_S + 4 * 3600)
    (both,) = months([newer, older], {}, UTC, NOW_S + 4 * 3600)
    assert alone.owed == pytest.approx(older.pricing.payments_total) == both.owed and both.outstanding == ["a", "b"]
    withdrawn = plan(DAY, ("a",), withdrawn_s=int(DAY.timestamp()) + 3600)
    assert months([withdrawn], {}, UTC, NOW_S)[0].owed == pytest.approx(0)


def test_the_owners_claims_are_checked_against_the_sum(coalition):
    month, (first, *others) = f"{DAY:%Y-%m}", coalition.names[:10]
    answer = cohda("coalition", "claim", coalition.path, first, month, 0)
    assert (answer["outstanding"], answer["adds_up"]) == (others, None)
    answers = [cohda("coalition", "claim", coalition.path, name, month, answer["owed"] / 9) for name in others]
    assert answer["owed"] > 1 and answers[-1]["adds_up"] is True
    assert cohda("coalition", "claim", coalition.path, first, month, 1)["adds_up"] is False
    cohda("coalition", "claim", coalition.path, first, month, 0)
    for words in ((first, "January", 1), ("stranger", month, 1), (first, month, "nan")):
        cohda("coalition", "claim", coalition.path, *words, status=2)


@pytest.mark.slow
def test_in_a_browser(served):
    service, url = served
    with chromium() as browser:
        for width, dark in ((WIDE, False), (PHONE, True)):
            with visit(browser, url, width, dark=dark) as page:
                keep_picture(page, f"operator-{width}")
                page.click("summary")
                assert page.locator("#history tr").count() == 3 and page.locator(".plot").count() == 2
        service.problem = MARKUP * 9
        with visit(browser, url, PHONE) as page:
            assert MARKUP in page.inner_text("#problems") and not page.locator("#injected").count()
