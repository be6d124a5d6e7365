"""The images are built from an installer, and the Compose file's coalition commits a plan."""

import json
import os
import shutil
import subprocess
import time

import pytest

from tests.support.containers import base_image

HOUSES = ("house-1", "house-2", "house-3")
# An engine without iptables cannot look services up by name, so the broker gets a fixed address on a closed network.
ADDRESS = "10.213.0.100"
OVERRIDE = {
    "networks": {"default": {"internal": True, "ipam": {"config": [{"subnet": "10.213.0.0/24"}]}}},
    "services": {name: {"extra_hosts": [f"broker:{ADDRESS}"]} for name in (*HOUSES, "operator")}
    | {"broker": {"extra_hosts": [f"broker:{ADDRESS}"], "networks": {"default": {"ipv4_address": ADDRESS}}}},
}


@pytest.fixture
def compose(installer, tmp_path):
    program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    subprocess.run(["tar", "-C", tmp_path, "-xf", installer], check=True)
    (tmp_path / "override.json").write_text(json.dumps(OVERRIDE))
    program += ["-p", f"cohda-test-{os.getpid()}", "-f", tmp_path / "cohda-bundle/deploy/docker/compose.yaml"]
    program += ["-f", tmp_path / "override.json"]
    environment = os.environ | {"COHDA_BASE": base_image()}

    def run(*arguments):
        done = subprocess.run([*program, *arguments], env=environment, capture_output=True, text=True)
        if done.returncode:
            subprocess.run([*program, "logs"], env=environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    yield run
    run("--profile", "operate", "down", "--volumes", "--rmi=local")


@pytest.mark.timeout(600)
def test_three_gateways_commit_a_plan_keep_it_and_plan_again_under_the_operator(compose):
    def cohda(service, *arguments):
        return json.loads(compose("exec", "-T", service, "cohda", *arguments, "--json"))

    compose("up", "--build", "--detach")
    result = cohda("broker", "negotiate", "/data", "--target", "/opt/cohda/current/examples/target.csv", "--unit", "kW")
    assert result["members"] == 3
    assert result["smape_percent"] < 1
    for service in ("broker", HOUSES[0]):
        assert compose("exec", "-T", service, "stat", "-c", "%u", "/proc/1").strip() == "10001"

    compose("down")
    compose("up", "--detach")
    plans = [cohda(house, "gateway", "plan", "/data")["schedule_kw"] for house in HOUSES]
    assert list(map(sum, zip(*plans, strict=True))) == pytest.approx(result["total_kw"], abs=0.01)

    compose("--profile", "operate", "up", "--detach", "operator")
    until_s = time.monotonic() + 150
    while len(commits := cohda("broker", "coalition", "history", "/data", "--offline")["commits"]) < 2:
        assert time.monotonic() < until_s, compose("--profile", "operate", "logs", "operator")
        time.sleep(3)
    assert [commit["members"] for commit in commits] == [3] * len(commits)
