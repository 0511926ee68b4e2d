"""The worker processes of `waits` and `sweep`, as scripts and notebooks meet them."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import loky
import numpy as np
import psutil
import pytest

import kepler_ppp as kp
from kepler_support.studies import parallel
from tests.helpers.commands import copy_of_the_package

SHORT = kp.Scenario(duration_s=5)


def run(*functions, executor=None):
    jobs = [
        parallel.Job("", f"job {i}", lambda function=function: (function(), {}))
        for i, function in enumerate(functions)
    ]
    return parallel.run_all(jobs, executor, False)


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
    assert run(lambda: kp.monte_carlo(SHORT, 1) and os.getpid()) != [os.getpid()]


EDITS = {
    "a property": "Layout.prior_variance = property(lambda self, usual=Layout.prior_variance:"
    " 100 * usual.fget(self) + 1)",
    "a tuple": "kp._ON_PHASE = ('antenna_variation',)",
    "a saved file": "edit('records/states.py', 'np.hypot(t.multipath_m', 'np.hypot(0.01')",
    "a reloaded file": "edit('filter/layout.py', 'M = 1e-4', 'M = 0.5'); importlib.reload(layout)",
}


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("first", ["", "same()"], ids=["at once", "after a study"])
def test_a_study_follows_an_edit_of_this_package(tmp_path, edit, first):
    copy_of_the_package(tmp_path)
    program = f"""
import importlib, pathlib
from kepler_support.filter import layout
from kepler_support.filter.layout import Layout

def edit(name, old, new):
    path = pathlib.Path("kepler_support", name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))

def same():
    case = kp.Scenario(duration_s=60, interval_s=20)
    (summary,) = kp.sweep([case], 2)
    here = kp.Summary.of(kp.monte_carlo(case, 2, (0, 0)), 0.2)
    assert (summary.rms_error_m == here.rms_error_m).all()

{first}
{EDITS[edit]}
same()
"""
    python(tmp_path, program)


def test_an_executor_with_another_version_is_not_used():
    other = parallel._Pickled(parallel._pickled(os.getpid), ("0.0.1", 0), 0)
    assert parallel._run(other) == (None, None)


def test_a_large_job_is_held_a_few_times_only():
    table = np.zeros(500_000)
    tracemalloc.start()
    try:
        run(*48 * [lambda: len(table)])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 12 * table.nbytes


@pytest.mark.slow
def test_an_executor_that_could_not_be_used_is_named():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor,
        pytest.warns(kp.DataWarning, match="1 of the 2 batches ran in this process"),
    ):
        found = run(os.getpid, own_process, executor=executor)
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
def test_a_users_warnings_pass_as_they_are(place):
    def warn():
        for number in 1, 2:
            warnings.warn(f"mind {number}", RuntimeWarning, stacklevel=1)

    job = (lambda: warn() or own_process()) if place == "home" else warn
    with ThreadPoolExecutor(1) if place == "thread" else nullcontext() as executor:
        for action, count in ("always", 3), ("default", 1), ("ignore", 0):
            with warnings.catch_warnings(record=True, action=action) as caught:
                run(job, job, job, executor=executor)
            assert [str(one.message) for one in caught] == count * ["mind 1", "mind 2"]
        with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
            run(job, executor=executor)
        with pytest.warns(RuntimeWarning, match="mind"), pytest.raises(ZeroDivisionError):
            run(lambda: [job(), 1 / 0], executor=executor)


def test_a_warning_of_a_class_with_its_own_arguments_arrives():
    class Mine(UserWarning):
        def __init__(self, low, high):
            super().__init__(f"from {low} to {high}")

    Mine.__module__ = "__main__"
    with pytest.warns(UserWarning, match="from 1 to 2"):
        run(lambda: warnings.warn(Mine(1, 2), stacklevel=1))


def test_our_own_notes_come_once_for_each_case_and_outlive_a_failure():
    fast = {"motion": "velocity", "velocity_walk_m_s": 40, "duration_s": 900}
    with pytest.warns(kp.DataWarning, match="without effect"):
        far = kp.Scenario(**fast, interval_s=10, orbits="gps", walker=(30, 3, 1))
    cases = {"a": far, "b": kp.Scenario(**fast, interval_s=15)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        kp.waits(cases, 3, 1, threshold_m=1e9)
    strays = [str(one.message) for one in caught if "strays" in str(one.message)]
    assert [words[-10:] for words in strays] == ["(case 'a')", "(case 'b')"]
    assert not any("without effect" in str(one.message) for one in caught)
    with (
        ThreadPoolExecutor(1) as executor,
        pytest.warns(kp.DataWarning, match="strays"),
        pytest.raises(ValueError, match="too few satellites"),
    ):
        kp.sweep([far, kp.Scenario(elevation_mask_deg=60)], 1, executor=executor)


@pytest.mark.parametrize(
    "study", [lambda case: kp.waits(case, 1, 1, threshold_m=1e3), kp.error_budget]
)
def test_a_study_in_a_thread_never_touches_the_warning_filters(study):
    caller, seen = threading.Lock(), []  # a lock cannot travel, so the batches run in the thread

    def size(_):
        with caller:
            seen.append((warnings.filters, warnings.showwarning, warnings._showwarnmsg_impl))
        return 1

    case = kp.Scenario(duration_s=2, terms=[kp.Term("own", sigma=0.01, phase=size)])
    with ThreadPoolExecutor(1) as thread:
        thread.submit(study, case).result()
    usual = warnings.filters, warnings.showwarning, warnings._showwarnmsg_impl
    assert seen and all(a is b for during in seen for a, b in zip(during, usual, strict=True))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    """Its pipes close only once they have."""
    program = "import os, kepler_ppp as kp; kp.sweep([kp.Scenario(duration_s=5)], 2)"
    command = [sys.executable, "-c", f"{program}; os.kill(os.getpid(), 9)"]
    assert subprocess.run(command, capture_output=True, timeout=120).returncode == -9


def test_a_workers_death_is_explained_though_jobs_are_still_being_handed_out(monkeypatch):
    pool_class = loky.reusable_executor._ReusablePoolExecutor
    submit = pool_class.submit

    def submit_and_wait(*arguments):
        future = submit(*arguments)
        future.exception()
        return future

    monkeypatch.setattr(pool_class, "submit", submit_and_wait)
    with pytest.raises(BrokenExecutor, match="a worker process died"):
        run(lambda: os._exit(1), lambda: 1)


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
from kepler_support.studies import parallel
def job():
    pathlib.Path(f"{os.getpid()}.began").touch()
    time.sleep(600)
try:
    parallel.run_all([parallel.Job("", "", job)], None, False)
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


@pytest.mark.skipif(os.name == "nt", reason="needs named semaphores")
@pytest.mark.slow
def test_an_ended_pool_leaves_no_semaphore_to_a_thread_that_the_exit_may_cut_short():
    program = """
import importlib, threading
from loky.backend import queues
from kepler_support.studies import parallel
synchronize = importlib.import_module("loky.backend.synchronize")
feed, unlink = queues.Queue._feed, synchronize.sem_unlink
feeders, pool_has_ended = [], threading.Event()
def feed_and_linger(*arguments):
    feeders.append(threading.current_thread())
    feed(*arguments)
    pool_has_ended.wait()
def unlink_and_tell(name):
    print("feeder" if threading.current_thread() in feeders else "other", flush=True)
    unlink(name)
queues.Queue._feed, synchronize.sem_unlink = staticmethod(feed_and_linger), unlink_and_tell
try:
    parallel.run_all([parallel.Job("", "", lambda: 1 / 0)], None, False)
except ZeroDivisionError:
    pass
pool_has_ended.set()
feeders[0].join()
"""
    threads = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=120)
    assert set(threads.split()) == {"other"}


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs a CPU affinity")
@pytest.mark.slow
def test_no_more_workers_run_than_the_process_may_use_cpus():
    allowed = os.sched_getaffinity(0)
    program = f"""
import os, time
from kepler_support.studies import parallel
os.sched_setaffinity(0, [{min(allowed)}])
job = parallel.Job("", "", lambda: (time.sleep(0.2) or os.getpid(), {{}}))
print(len(set(parallel.run_all(4 * [job], None, False))))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "1\n"
