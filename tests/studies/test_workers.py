"""The worker processes of `waits` and `sweep`, as scripts and notebooks meet them."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import kepler_ppp as kp
from kepler_support.studies import parcels, workers

SHORT = kp.Scenario(duration_s=5)


def run(*jobs):
    return workers.run_all([(f"job {i}", job) for i, job in enumerate(jobs)], None, False)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import kepler_ppp as kp\n"
        "print('began')\n"
        "term = kp.Term('own', sigma=0.01, phase=lambda s: s.elevation_rad)\n"
        "print(len(kp.sweep(2 * [kp.Scenario(duration_s=5, terms=[term])], 2, progress=False)))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["began", "2"], "")


def test_a_second_call_finds_its_workers_running():
    run(os.getpid, os.getpid)
    running = {child.pid for child in psutil.Process().children()}
    assert set(run(os.getpid, os.getpid)) <= running


def python(folder, program):
    (folder / "study.py").write_text(f"import kepler_ppp as kp\n{program}")
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=folder, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_workers_follow_a_change_of_folder(tmp_path, monkeypatch):
    run(os.getcwd)
    monkeypatch.chdir(tmp_path)
    assert run(os.getcwd) == [str(tmp_path)]


@pytest.mark.slow
def test_a_study_is_of_the_model_that_the_caller_holds(tmp_path):
    (tmp_path / "mine.py").write_text("SIZE = 0\ndef size(s):\n    return SIZE\n")
    program = """
import functools, importlib, pathlib
import numpy as np
import mine
from kepler_support.filter import layout

def imports(s):
    import mine
    return mine.SIZE

@functools.lru_cache
def cached():
    return mine.SIZE

def same(size):
    term = kp.Term("own", "satellite", sigma=0.1, walk=0.01, phase=size)
    case = kp.Scenario(duration_s=60, interval_s=20, terms=[term])
    (summary,) = kp.sweep([case], 2)
    errors_m = kp.monte_carlo(case, 2, (0, 0)).error_size_m()
    print(np.allclose(summary.rms_error_m, np.sqrt(np.mean(errors_m**2, axis=0)), 1e-9, 0))

same(mine.size)
mine.SIZE = 1
for size in mine.size, lambda s: mine.SIZE, imports, lambda s: cached():
    same(size)
pathlib.Path("mine.py").write_text("def size(s):\\n    return 22\\n")
same(mine.size)
same(importlib.reload(mine).size)
same(1.0)
layout.NOISE_FLOOR_M = 0.5
same(1.0)
"""
    assert python(tmp_path, program) == 9 * ["True"]


def test_plain_jobs_and_a_scripts_own_functions_do_travel():
    def own():
        return np.cos(0), os.getpid()

    assert os.getpid() not in [pid for _, pid in run(own, own)]
    assert parcels.pack(partial(kp.monte_carlo, SHORT))


@pytest.mark.slow
def test_an_executor_that_could_not_be_used_is_named():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor,
        pytest.warns(kp.DataWarning, match="1 of the 2 batches ran in this process"),
    ):
        found = workers.run_all([("", os.getpid), ("", own_process)], executor, False)
    assert found[0] != found[1] == os.getpid()


def own_process():
    return os.getpid()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs fork")
def test_a_child_process_runs_its_jobs_itself(tmp_path):
    program = """
import concurrent.futures, multiprocessing

def count(_=None):
    return len(kp.sweep(2 * [kp.Scenario(duration_s=5)], 2))

fork = multiprocessing.get_context("fork")
print(count())
with concurrent.futures.ProcessPoolExecutor(1, fork) as executor:
    print(executor.submit(count).result())
with fork.Pool(1) as pool:
    print(*pool.map(count, [0]), count())
"""
    assert python(tmp_path, program) == 4 * ["2"]


@pytest.mark.parametrize("place", ["worker", "home", "thread"])
def test_a_warning_reaches_the_caller_once_and_obeys_its_filters(place):
    def job():
        warnings.warn("mind this", RuntimeWarning, stacklevel=1)

    jobs = 3 * [("", (lambda: job() or own_process()) if place == "home" else job)]
    with ThreadPoolExecutor(2) if place == "thread" else nullcontext() as executor:
        for action, count in ("always", 1), ("ignore", 0):
            with warnings.catch_warnings(record=True, action=action) as caught:
                workers.run_all(jobs, executor, False)
            assert [str(one.message) for one in caught] == count * ["mind this"]
        with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
            workers.run_all(jobs, executor, False)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    """Its pipes close only once they have."""
    program = "import os, kepler_ppp as kp; kp.sweep([kp.Scenario(duration_s=5)], 2)"
    command = [sys.executable, "-c", f"{program}; os.kill(os.getpid(), 9)"]
    assert subprocess.run(command, capture_output=True, timeout=120).returncode == -9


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
