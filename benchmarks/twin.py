"""Whether a twin predicts the waits of the world, or the station, that it was measured on.

With the real data, it renews the recording from which notebook C draws them.
"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import kepler_ppp as kp
from benchmarks.timing import best_times_s, report
from kepler_support.plot import recording
from tests.helpers.twin_worlds import (
    REAL_DAYS,
    SYSTEMS,
    advice,
    made_worlds,
    median_waits,
    moved,
    real_run,
    waits_s,
)

_SHORT = "WTZZ", "CCJ2", "AIRA", "F9P", "MADR"


def _compare(what: str, true_min: float, twin_min: float, target: str = "") -> None:
    ratio = f": {twin_min / true_min:.2f}" if np.isfinite(true_min) else ""
    report(what, f"{twin_min:.2f} min against {true_min:.2f}{ratio}", target)


def _real(data: Path, name: str, system: str) -> list[dict[str, Any]]:
    run = real_run(data, name, system)
    rows = [median_waits(name, system, run)]
    if system == "GE" and run.products.biases.fixable.any():
        rows.append(median_waits(name, system, run, "weighted"))
    target = "0.67 to 1.5" if system != "GE" and name in REAL_DAYS[:2] else ""
    for row in rows:
        what = f"{name}, {row['signals']}, {row['ambiguities']}, {100 * row['threshold_m']:g} cm"
        _compare(what, row["real_min"], row["twin_min"], target)
    if name == "ESBC":
        twin_s, solve_s = best_times_s(lambda: kp.twin(run), lambda: kp.solve(run), repeats=2)
        report("  its twin", f"{twin_s:.1f} s, {twin_s / solve_s:.2f} times a float solve", "2")
    return rows


def _advice() -> None:
    print("  With one source of error taken away: ten twins' waits over the true one")
    for world in kp.WORLDS:
        for system in SYSTEMS:
            ratios = np.array(list(advice(world, system, range(10)).values()))
            report(
                f"{world}, {system}", f"{ratios.min():.2f} to {ratios.max():.2f}", "0.6 at least"
            )


def _is_refused(run: kp.Measurements) -> bool:
    try:
        kp.twin(run)
    except ValueError:
        return True
    return False


def _smallest_moves() -> None:
    """In two hours of one system, along each axis, and under each of three skies."""
    for world in "final products", "rough real time":
        station = kp.Scenario(
            **kp.WORLDS[world], **SYSTEMS["Galileo"], interval_s=30, duration_s=7200
        )
        runs = [kp.simulate(replace(station, start_s=28_800 * i), i) for i in range(3)]
        broken = [run[np.r_[:115, 125 : len(run)]] for run in runs]
        kinds = {
            "a step": (runs, lambda time_s: time_s > 3600),
            "a creep in an hour": (runs, lambda time_s: time_s / 3600),
            "a move in a gap": (broken, lambda time_s: time_s > 3600),
        }
        for kind, (some, share) in kinds.items():
            for size_m in 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, np.inf:
                ways_m = np.diag(3 * [size_m])
                if size_m > 10 or all(
                    _is_refused(moved(r, w, share)) for r in some for w in ways_m
                ):
                    break
            report(f"Refused, {world}: {kind}", f"{size_m:g} m")


def _short_sets(data: Path) -> None:
    """Why a twin is too quick on them: starts ten minutes apart, with one cause after another."""
    ranks = []
    for name in _SHORT[:4]:
        whole = real_run(data, name, "GE")
        twin, end_m = kp.twin(whole), kp.solve(whole).position_m[-1]
        defaults = {k: v for k, v in vars(whole.tuning).items() if k not in ("bands", "screen")}
        for start_s in np.arange(0, whole.time_s[-1] - 1700, 600):
            real = kp.solve(whole.window(start_s))
            settled = replace(
                real, truth=replace(real.truth, position_m=0 * real.position_m + end_m)
            )
            rest = replace(twin, start_s=start_s, duration_s=twin.duration_s - start_s)
            knowing, usual = (kp.monte_carlo(rest, 200, assume=one) for one in (None, defaults))
            pairs = (real, knowing), (real, usual), (settled, usual)
            ranks.append(
                [np.mean(b.convergence_time_s() < a.convergence_time_s()) for a, b in pairs]
            )
    causes = "as it is", "its filter with the real defaults", "and against the run's own end"
    for cause, of_starts in zip(causes, np.transpose(ranks), strict=True):
        slowest = f"{np.sum(of_starts >= 0.9)} of {len(of_starts)} in the twin's slowest tenth"
        report(f"Short sets, {cause}", f"{slowest}, median rank {np.median(of_starts):.0%}")


def run(data: Path | None) -> None:
    warnings.simplefilter("ignore", kp.DataWarning)
    _advice()
    _smallest_moves()
    print("  Median waits: the twin's, against those of its source")
    for name, world in made_worlds().items():
        twin = kp.twin(kp.simulate(world, 1))
        world_min, twin_min = (np.median(waits_s(one, range(24), 40)) / 60 for one in (world, twin))
        _compare(f"Simulated: {name}", world_min, twin_min, "0.75 to 1.25")
    if data is None:
        print("  the rest is skipped: it needs the real data in --data or KEPLER_PPP_TEST_DATA")
        return
    _short_sets(data)
    rows = []
    for name in REAL_DAYS + _SHORT:
        for system in ["G"] if name == "MADR" else ["G", "E", "GE"]:
            rows += _real(data, name, system)
    recording.renew("twin", waits=rows)
    print("  renewed the recording twin.json.gz; if it changed, run make notebooks")
