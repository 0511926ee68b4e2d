"""Whether the check of real runs does harm, over simulated hours of bad air and multipath."""

import warnings
from unittest import mock

import numpy as np

import kepler_ppp as kp
from kepler_support.receiver.checking import self_check
from tests.helpers.hard_hours import hard_hour

HOURS = 200


def _unchecked(run, measurements, fix):
    return run(measurements, fix).solution()


def _final(solution: kp.Solution) -> tuple[float, float]:
    return solution.error_size_m()[-1], float(np.linalg.norm(solution.position_sigma_m[-1]))


def run() -> None:
    warnings.simplefilter("ignore", kp.DataWarning)
    finals, blamed = {"with the check": [], "without": []}, 0
    for seed in range(HOURS):
        measurements = hard_hour(seed)
        checked = kp.solve(measurements, "weighted")
        blamed += any("timing" in alarm or "stand still" in alarm for alarm in checked.alarms)
        finals["with the check"].append(_final(checked))
        with mock.patch.object(self_check, "judged", _unchecked):
            finals["without"].append(_final(kp.solve(measurements, "weighted")))
    print(f"  {blamed} of {HOURS} hours were given a fault of timing or motion")
    for name, rows in finals.items():
        error_m, sigma_m = np.transpose(rows)
        print(
            f"  {name}: median error {100 * np.median(error_m):.1f} cm,"
            f" {np.mean(error_m < 2 * sigma_m):.1%} within 2σ,"
            f" median error/σ {np.median(error_m / sigma_m):.2f}"
        )
