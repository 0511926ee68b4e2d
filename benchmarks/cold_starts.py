"""How soon the error stays below 5 cm, and whether σ can be believed, over a day of starts."""

import warnings
from pathlib import Path

import numpy as np

import kepler_ppp as kp
from tests.helpers.real_sets import cold_starts, errors_and_sigmas, reference_track_m, station

_ROW = "  {:<38}" + "{:>9}" * 9
_CASES = [
    ("ESBC", "GE", "weighted", "static"), ("ESBC", "GE", "weighted", "velocity"),
    ("ESBC", "E", "weighted", "static"), ("ESBC", "G", "weighted", "static"),
    ("ESBC", "GE", True, "static"), ("ESBC", "GE", False, "static"),
    ("BOR1 CODE", "GE", "weighted", "static"), ("BOR1 GRG", "GE", "weighted", "static"),
    ("BOR1 CODE", "GE", "weighted", "velocity"), ("WTZZ", "GE", "weighted", "static"),
    ("WTZZ", "GE", "weighted", "velocity"), ("SEPT static", "GE", "weighted", "static"),
    ("F9P", "GE", "weighted", "static"), ("CCJ2", "GE", "weighted", "static"),
]  # fmt: skip


def _share(hits: np.ndarray) -> str:
    return f"{hits.mean():.1%}" if len(hits) else "-"


def _row(name: str, runs: list[kp.Solution], true_m: np.ndarray | None = None) -> None:
    error, sigma = errors_and_sigmas(runs, true_m)
    each = [errors_and_sigmas([run], true_m)[0] for run in runs]
    minutes = [run.convergence_time_s(0.05) / 60 if true_m is None else np.nan for run in runs]
    late_m = np.median([np.sqrt(np.mean(e[len(e) // 2 :] ** 2)) for e in each])
    fixed_m = np.concatenate([run.error_size_m()[run.fixed] for run in runs])
    first_fix_min = np.median([run.first_fix_s for run in runs]) / 60
    times = np.median(minutes), np.quantile(minutes, 0.9, method="inverted_cdf")
    cells = [*(f"{time:.2f}" for time in times), f"{100 * late_m:.1f}", _share(error < 2 * sigma)]
    cells += [f"{np.median(error / sigma):.2f}", _share(error[sigma < 0.04] > 0.1)]
    print(_ROW.format(name, *cells, f"{first_fix_min:.2f}", _share(fixed_m > 0.1), len(runs)))


def run(data: Path | None) -> None:
    starts = [kp.Scenario(start_s=start_s) for start_s in range(0, 86_400, 1800)]
    runs = [kp.solve(kp.simulate(start, i), "weighted") for i, start in enumerate(starts)]
    median_s, most_s = np.quantile([run.convergence_time_s(0.05) for run in runs], [0.5, 0.95])
    print(f"  Simulated, 48 starts: median {median_s:.1f} s, 95 % within {most_s:.0f} s")
    if data is None:
        print("  the rest is skipped: it needs the real data in --data or KEPLER_PPP_TEST_DATA")
        return
    print(
        _ROW.format(
            "", "5 cm", "90 %", "late RMS", "within", "median", "σ < 4 cm", "first", "fixed,", ""
        )
    )
    print(
        _ROW.format(
            "", "(min)", "(min)", "(cm)", "2 σ", "error/σ", ">10 cm", "fix", ">10 cm", "starts"
        )
    )
    warnings.simplefilter("ignore", kp.DataWarning)
    for name, system, fix, motion in _CASES:
        day = station(data, name, system)
        hours = range(max(1, round(day.time_s[-1] / 3600)))
        _row(f"{name}, {system}, {fix}, {motion}", cold_starts(day, hours, fix, motion=motion))
    drive = station(data, "SEPT moving")
    solution = kp.solve(drive, "weighted", motion="velocity")
    _row("SEPT moving", [solution], reference_track_m(data, drive))
    for name in "ESBC", "BOR1 CODE", "BOR1 GRG":
        _row(f"{name}, the whole day", [kp.solve(station(data, name), "weighted")])
