"""Workers are copies of their parent only where that is safe."""

import os
import subprocess
import sys

import pytest

from launch.process_settings import ONE_BLAS_THREAD

SCRIPT = """
import sys, threading
from launch.studies.workers import spread

mark = "new"

def work(job):
    return job * job, mark

def start_thread():
    threading.Thread(target=threading.Event().wait, daemon=True).start()

if __name__ == "__main__":
    mark = "copy"
    if sys.argv[1] == "thread":
        start_thread()
    results = spread(work, range(20), 2, may_fork=sys.argv[1] != "forbidden")
    start_thread()
    found = dict(results)
    assert [found[job][0] for job in range(20)] == [job * job for job in range(20)]
    print(*{mark for _, mark in found.values()})
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
@pytest.mark.parametrize(
    ("case", "kind"), [("plain", "copy"), ("thread", "new"), ("forbidden", "new")]
)
def test_workers_are_forked_only_if_allowed_and_from_a_single_thread(tmp_path, case, kind):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    environment = os.environ | ONE_BLAS_THREAD | {"KALMESH_SPAWN": "0"}
    printed = subprocess.check_output([sys.executable, script, case], env=environment, text=True)
    assert printed.strip() == kind
