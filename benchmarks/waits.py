"""`waits`: its speed against a release's `sweep`, its intervals, and the cost of ending early."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import kepler_ppp as kp
from benchmarks.release import unpack_release
from benchmarks.timing import report
from tests.helpers.drawn_waits import CASES, dense_day_s, holds, quantile, studies

_PROGRAM = """
import time
from dataclasses import replace
import kepler_ppp as kp
from kepler_ppp import Scenario
if __name__ == "__main__":
    cases = {cases!r}
    began = time.perf_counter()
    {job}
    print(time.perf_counter() - began)
"""
_JOBS = (
    "kp.sweep([replace(c, start_s=3600 * i) for c in cases.values() for i in range(24)], 50)",
    "kp.waits(cases, 24, 50)",
)
_STUDIES = 200
RELEASE = "0eb5d11"  # the last before `waits`


def _speed() -> None:
    """Each in a fresh Python, so that both pay once for starting their workers."""
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(folder, RELEASE)
        times_s = []
        for job, place in 2 * list(zip(_JOBS, [folder, Path.cwd()], strict=True)):
            command = [sys.executable, "-c", _PROGRAM.format(cases=CASES, job=job)]
            output = subprocess.check_output(command, cwd=place, stderr=subprocess.DEVNULL)
            times_s.append(float(output))
    then_s, now_s = min(times_s[::2]), min(times_s[1::2])
    result = f"{now_s:.1f} s, {now_s / then_s:.2f} times {RELEASE}'s sweep"
    report("five cases, 24 starts of 50 runs", result, "0.5 at most")


def _intervals() -> None:
    print(f"  Of {_STUDIES} studies from 288 drawn starts, the share that holds the day's value")
    days_s = {name: dense_day_s(case, 288, 500) for name, case in CASES.items()}
    for starts in 24, 8:
        many = list(studies(days_s, _STUDIES, starts))
        for name, day_s in days_s.items():
            held = [
                np.mean([holds(one.quantile_s(name, share), true_s) for one in many])
                for share, true_s in zip((0.5, 0.95), quantile(day_s, (0.5, 0.95)), strict=True)
            ]
            ratio = quantile(day_s, 0.5) / quantile(days_s["Kepler"], 0.5)
            held.append(np.mean([holds(one.ratio(name, "Kepler"), ratio) for one in many]))
            for time_s in quantile(day_s, (0.5, 0.9)):
                share = np.mean(day_s <= time_s)
                held.append(np.mean([holds(one.share_within(name, time_s), share) for one in many]))
            result = "median {:.1%}, 95 % {:.1%}, ratio {:.1%}, shares {:.1%} and {:.1%}"
            result = result.format(*held)
            report(f"{name}, {starts} starts", result, "95 % each")

    print("  The same for the medians of kp.waits itself, with its starts shifted and other seeds")
    shifted = [
        kp.waits(CASES, 3600 * np.arange(24) + 180 * i, seed=i, progress=False) for i in range(20)
    ]
    for name, day_s in days_s.items():
        true_s = quantile(day_s, 0.5)
        count = sum(holds(one.quantile_s(name), true_s) for one in shifted)
        report(f"{name}: {true_s / 60:.2f} min", f"{count} of {len(shifted)}", "19")


def _other_goals() -> None:
    print("  The same for other goals, from the filter's own waits at 144 starts")
    goals = {
        "two limits": (CASES["Kepler"], {"threshold_m": {"horizontal": 0.2, "vertical": 0.4}}),
        "the first fix": (CASES["the paper"], {"until": "fix"}),
    }
    for name, (case, goal) in goals.items():
        day_s = kp.waits({name: case}, 144, 100, progress=False, **goal).wait_s[name]
        many, true_s = list(studies({name: day_s}, _STUDIES)), quantile(day_s, (0.5, 0.95))
        share = np.mean(day_s <= true_s[0])
        held = [
            np.mean([holds(one.quantile_s(name), true_s[0]) for one in many]),
            np.mean([holds(one.quantile_s(name, 0.95), true_s[1]) for one in many]),
            np.mean([holds(one.share_within(name, true_s[0]), share) for one in many]),
        ]
        result = "median {:.1%}, 95 % {:.1%}, share {:.1%}".format(*held)
        report(f"{name}, 24 starts", result, "95 % each")


def _ending_early() -> None:
    changed = total = 0
    for case in list(CASES.values())[:4]:
        early_s = kp.waits(case, runs=1000, progress=False).wait_s["scenario"]
        starts = [replace(case, start_s=3600 * i) for i in range(24)]
        whole_s = [one.convergence_time_s["3d"] for one in kp.sweep(starts, 1000, progress=False)]
        changed, total = changed + np.sum(early_s != whole_s), total + early_s.size
    report("waits that ending early has changed", f"{changed} of {total:,}", "1 in 400 at most")


def run() -> None:
    _speed()
    _ending_early()
    _intervals()
    _other_goals()
