import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from agm_twin.live.refitter import RefitProcess
from tests.live.harness import until


def test_jobs_run_in_a_child_that_is_replaced_when_it_dies():
    refitter = RefitProcess()
    try:
        child = refitter.submit(os.getpid).result()
        assert child != os.getpid()
        assert isinstance(refitter.submit(int, "x").exception(), ValueError)
        os.kill(child, signal.SIGKILL)
        assert refitter.submit(os.getpid).exception() is not None
        assert refitter.submit(os.getpid).result() not in (child, os.getpid())
        unfinished = refitter.submit(time.sleep, 600)
    finally:
        refitter.shutdown()
    assert unfinished.exception(0) is not None


ABANDONING = """
import os, time
from agm_twin.live.refitter import RefitProcess
refitter = RefitProcess()
print(refitter.submit(os.getpid).result(), flush=True)
refitter.submit(time.sleep, 200)
time.sleep(0.2)
os._exit(1)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_child_ends_with_a_parent_that_dies_during_a_refit():
    child = int(subprocess.run([sys.executable, "-c", ABANDONING], stdout=subprocess.PIPE).stdout)

    def has_ended():
        try:
            return Path(f"/proc/{child}/stat").read_text().split()[2] == "Z"
        except OSError:
            return True

    assert until(has_ended)
