"""The Docker engine, and images that are made here because there may be no registry to pull from."""

import hashlib
import io
import os
import re
import subprocess
import tarfile
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import docker
import pytest
from docker.errors import DockerException, ImageNotFound

PUBLIC_MOSQUITTO = "eclipse-mosquitto:2"

# Every container here is removed by whoever starts it, and the reaper's image would have to be pulled.
os.environ.setdefault("TESTCONTAINERS_RYUK_DISABLED", "true")


@cache
def why_no_engine():
    """None where an engine answers."""
    try:
        with closing(docker.from_env(timeout=10)) as client:
            client.ping()
    except (DockerException, OSError):
        return "no Docker engine answers"
    return None


def _with_libraries(program):
    """A tar file of a program and all that it loads."""
    listing = subprocess.run(["ldd", program], capture_output=True, text=True, check=True).stdout
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", dereference=True) as tar:
        tar.add(program, "usr/sbin/mosquitto")
        for library in set(re.findall(r"(/\S+) \(0x", listing)):
            tar.add(library)
        passwd = b"root:x:0:0::/:/nonexistent\n"
        entry = tarfile.TarInfo("etc/passwd")
        entry.size = len(passwd)
        tar.addfile(entry, io.BytesIO(passwd))
    return buffer.getvalue()


def _has_image(client, name):
    try:
        client.images.get(name)
    except ImageNotFound:
        return False
    return True


def mosquitto_image(program):
    """An image of this machine's Mosquitto, or the public one if `program` is None."""
    with closing(docker.from_env()) as client:
        if program is None:
            if not _has_image(client, PUBLIC_MOSQUITTO):
                client.images.pull(PUBLIC_MOSQUITTO)
            return PUBLIC_MOSQUITTO
        name = f"cohda-test-mosquitto:{hashlib.sha256(Path(program).read_bytes()).hexdigest()[:12]}"
        if not _has_image(client, name):
            client.api.import_image_from_data(_with_libraries(program), *name.split(":"))
        return name


@cache
def base_image():
    """A bare Debian with Python and Mosquitto, from the tar file that .ci/make-base wrote. Skips the test without."""
    if why := why_no_engine():
        pytest.skip(why)
    if not (tar := os.environ.get("COHDA_TEST_BASE")):
        pytest.skip("COHDA_TEST_BASE names no base image; see docs/development.md")
    with closing(docker.from_env(timeout=200)) as client:
        client.api.import_image_from_file(tar, "cohda-test-base", "latest")
    return "cohda-test-base:latest"


class Box:
    """A running container, used like a machine."""

    def __init__(self, container):
        self.container = container

    def run(self, script, status=0, **options):
        """What the shell script printed. It must end with `status`, unless that is None."""
        ended, output = self.container.exec_run(["sh", "-ec", script], **options)
        assert status in (None, ended), f"{script}\nended with {ended}:\n{output.decode()}"
        return output.decode()

    def write(self, path, content):
        buffer, entry = io.BytesIO(), tarfile.TarInfo(path)
        entry.size = len(content)
        with tarfile.open(fileobj=buffer, mode="w") as tar:
            tar.addfile(entry, io.BytesIO(content))
        self.container.put_archive("/", buffer.getvalue())


@contextmanager
def running_box(command=("sleep", "infinity"), **options):
    with closing(docker.from_env(timeout=200)) as client:
        container = client.containers.run(base_image(), list(command), detach=True, **options)
        try:
            yield Box(container)
        finally:
            container.remove(force=True, v=True)
