import os
import subprocess
import sys
import tempfile
import textwrap
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

MARK = "PS2O_TEST_SANDBOX"


def wait_for(check):
    deadline = time.monotonic() + 120
    while not (value := check()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return value


def descendants():
    """The live processes that this test has started, directly or not. Empty where there is no /proc."""
    found = []
    for environment in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if f"{MARK}={os.environ[MARK]}\0".encode() in environment.read_bytes():
                found.append(int(environment.parent.name))
    return found


@pytest.fixture(autouse=True)
def leaves_nothing_behind(tmp_path, monkeypatch):
    for name in ["work", "temporary"]:
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    for name, value in {MARK: tmp_path, "TMPDIR": tmp_path / "temporary", "PYTHONDONTWRITEBYTECODE": 1}.items():
        monkeypatch.setenv(name, str(value))
    yield
    wait_for(lambda: not descendants())
    assert not os.listdir(tmp_path / "temporary")


@pytest.fixture
def start():
    """Starts Python with these arguments, or with one, on that script. Its output goes to `process.log`."""
    with ExitStack() as cleanup:

        def start(*words, **environment):
            log = Path(f"{len(os.listdir())}.log")
            if len(words) == 1:
                log.with_suffix(".py").write_text("import os, time, numpy as np, ps2o\n" + textwrap.dedent(words[0]))
                words = [log.with_suffix(".py")]
            with log.open("w") as file:
                options = {"stdout": file, "stderr": file, "env": os.environ | environment, "start_new_session": True}
                process = subprocess.Popen([sys.executable, "-u", *words], **options)
            process.log = log
            cleanup.callback(process.wait)
            cleanup.callback(process.kill)
            return process

        yield start
