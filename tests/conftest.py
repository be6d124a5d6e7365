"""Says which broker the tests use, and gives those that install things their wheels."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support import brokers


def pytest_report_header():
    return brokers.description()


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(brokers.description())


@pytest.fixture
def start_broker():
    """`start_broker(coalition_dir, tap=None)` returns a running broker, which is stopped after the test."""
    with ExitStack() as stack:
        yield lambda coalition_dir, **options: stack.enter_context(brokers.coalition_broker(coalition_dir, **options))


@pytest.fixture(scope="session")
def pip_environment(tmp_path_factory):
    """An environment in which pip finds our dependencies: in COHDA_TEST_WHEELS if that is set, else as usual."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if wheels := os.environ.get("COHDA_TEST_WHEELS"):
        return environment | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": wheels}
    probe = ["download", "--no-deps", "--retries=0", "--timeout=10", "--dest", tmp_path_factory.mktemp("probe")]
    if subprocess.run([sys.executable, "-m", "pip", *probe, "hatchling"], capture_output=True).returncode:
        pytest.skip("pip reaches no package index, and COHDA_TEST_WHEELS is not set")
    return environment
