"""The worker processes of `waits` and `sweep`, as scripts and notebooks meet them."""

import importlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from pathlib import Path

import psutil
import pytest

import kepler_ppp as kp
from kepler_support.studies import workers

SHORT = kp.Scenario(duration_s=5)


def run(*jobs):
    return workers.run_all([(f"job {i}", job) for i, job in enumerate(jobs)], None, False)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import kepler_ppp as kp\n"
        "print('began')\n"
        "term = kp.Term('own', sigma=0.01, phase=lambda s: s.elevation_rad)\n"
        "print(len(kp.sweep(2 * [kp.Scenario(duration_s=5, terms=[term])], 2)))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["began", "2"], "")


def test_a_second_call_finds_its_workers_running():
    run(os.getpid, os.getpid)
    running = {child.pid for child in psutil.Process().children()}
    assert set(run(os.getpid, os.getpid)) <= running


def test_workers_follow_a_change_of_folder_and_an_edited_module(tmp_path, monkeypatch):
    run(os.getcwd)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "own_module.py"
    source.write_text("def answer():\n    return 1\n")
    module = importlib.import_module("own_module")
    assert run(module.answer) == [1] and run(os.getcwd) == [str(tmp_path)]
    source.write_text("def answer():\n    return 22\n")
    assert run(importlib.reload(module).answer) == [22]
    del sys.modules["own_module"]


def test_a_dead_worker_ends_the_call_and_the_next_call_works():
    with pytest.raises(BrokenExecutor, match="a worker process died"):
        run(lambda: os._exit(1), lambda: time.sleep(600))
    assert run(int) == [0]


def test_a_failure_keeps_its_type_names_its_job_and_ends_the_others():
    with pytest.raises(ZeroDivisionError, match="job 0: division by zero"):
        run(lambda: 1 / 0, lambda: time.sleep(600))


def test_a_sweep_says_which_scenario_failed():
    cases = [SHORT, kp.Scenario(elevation_mask_deg=60, start_s=900)]
    with pytest.raises(ValueError, match=r"scenarios\[1\], with start_s=900: too few satellites"):
        kp.sweep(cases, 2)


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_ctrl_c_ends_the_call_and_its_workers(tmp_path):
    program = """
import os, pathlib, time
from kepler_support.studies import workers
def job():
    pathlib.Path(f"{os.getpid()}.began").touch()
    time.sleep(600)
try:
    workers.run_all([("", job)], None, False)
except KeyboardInterrupt:
    print("interrupted")
"""
    default_sigint = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "start_new_session": True}
    command = [sys.executable, "-c", default_sigint + program]
    with subprocess.Popen(command, cwd=tmp_path, text=True, **options) as process:
        while not (began := list(tmp_path.glob("*.began"))):
            assert process.poll() is None
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=120)[0] == "interrupted\n"
    assert not psutil.pid_exists(int(Path(began[0]).stem))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs a CPU affinity")
def test_no_more_workers_run_than_the_process_may_use_cpus():
    allowed = os.sched_getaffinity(0)
    program = f"""
import os, time
from kepler_support.studies import workers
os.sched_setaffinity(0, [{min(allowed)}])
print(len(set(workers.run_all([("", lambda: time.sleep(0.2) or os.getpid())] * 4, None, False))))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "1\n"
