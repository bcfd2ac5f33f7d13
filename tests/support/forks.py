"""Runs batches in processes that can be killed, forked from one that is already warm.

The warm process is this file run as a script. Pytest itself has threads, so it must not fork.
"""

import json
import os
import resource
import select
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

import pytest

KILLED = -signal.SIGKILL


@pytest.fixture(scope="module")
def fork():
    """``fork(path, copies=, kill_after=, largest_file=)`` returns exit codes, and the seconds."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], **pipes) as parent:

        def ask(path, **options):
            print(json.dumps({"path": str(path), **options}), file=parent.stdin, flush=True)
            return json.loads(parent.stdout.readline())

        yield ask


def _run(path, copies=1, kill_after=None, largest_file=None):
    ended, held_by_children = os.pipe()
    started, children = time.monotonic(), []
    for _ in range(copies):
        children.append(os.fork())
        if not children[-1]:
            os._exit(_exit_code(path, largest_file))
    os.close(held_by_children)
    if not select.select([ended], [], [], kill_after)[0]:
        for child in children:
            os.kill(child, signal.SIGKILL)
    codes = [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children]
    os.close(ended)
    return codes, time.monotonic() - started


def _exit_code(path, largest_file):
    import crossings as cx

    if largest_file is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    try:
        return 0 if cx.run_batch(path).ok else 1
    except cx.StoreError:
        return 1
    except BaseException:
        traceback.print_exc()
        return 2


def _warm_up():
    import psycopg  # noqa: F401
    import sqlalchemy.dialects.postgresql.psycopg  # noqa: F401
    from batches import MIX, PRICES, TREND, write_batch

    import crossings as cx

    with tempfile.TemporaryDirectory() as folder:
        for rows in (50, 60):
            cx.run_batch(write_batch(Path(folder), MIX, TREND, prices=PRICES[:rows]), threads=1)


if __name__ == "__main__":
    _warm_up()
    for line in sys.stdin:
        print(json.dumps(_run(**json.loads(line))), flush=True)
