"""Installed far from the checkout, the way users install it, the demo runs."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from broker.launch import find_mosquitto

CHECKOUT = Path(__file__).parents[1]
PACKAGES = ("gateway", "device_adapters", "broker")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory, pip_environment):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, CHECKOUT, env=pip_environment)
    return next(folder.glob("*.whl"))


def demo_after_installing(requirement, folder, environment, *options):
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    pip = [sys.executable, "-m", "pip", "--python", folder / "venv/bin/python"]
    run(*pip, "install", "--no-compile", requirement, cwd=folder, env=environment)
    demo = [folder / "venv/bin/cohda", "demo", "--members", "3", "--json", *options]
    result = json.loads(run(*demo, cwd=folder, env=environment))
    assert len(result["schedules_kw"]) == 3
    assert result["total_kw"] == pytest.approx(
        list(map(sum, zip(*result["schedules_kw"].values(), strict=True))), abs=0.01
    )
    return result


def test_the_wheel_holds_every_file_of_the_packages_and_nothing_else(wheel):
    files = (path for name in PACKAGES for path in (CHECKOUT / name).rglob("*") if path.is_file())
    expected = {path.relative_to(CHECKOUT).as_posix() for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")
def test_from_a_wheel_without_extras(wheel, tmp_path, pip_environment):
    assert demo_after_installing(wheel, tmp_path, pip_environment)["broker"] == "mosquitto"


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="this is not a git checkout")
def test_from_a_git_url_with_the_embedded_broker(tmp_path, pip_environment):
    url = CHECKOUT.as_uri().replace("file://", "git+file://localhost")  # pip 23 insists on a host
    requirement = f"cohda-gateway[demo] @ {url}"
    assert demo_after_installing(requirement, tmp_path, pip_environment, "--broker=embedded")["broker"] == "embedded"
