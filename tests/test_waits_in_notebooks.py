"""The notebooks that judge the paper by its waits count those as `Batch` does."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers import cells

SHORT = kp.Scenario(duration_s=600, interval_s=10)


@pytest.fixture(autouse=True)
def no_processes(monkeypatch):
    with ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr(kp, "waits", partial(kp.waits, executor=executor))
        yield


def names_after(number, last_lines, **parameters):
    """Runs the parameters, the setup, and the cells that hold these lines."""
    names = cells.set_up(number, **parameters)
    for source in cells.sources(number):
        if any(line in source for line in last_lines):
            names |= {"start_count": 2, "starts_s": [0, 7200]}
            cells.run(source, names)
    return names


def waits_min(scenarios, runs, threshold_m):
    batches = (kp.monte_carlo(one, runs, (0, i)) for i, one in enumerate(scenarios))
    return np.array([batch.convergence_time_s(threshold_m) for batch in batches]) / 60


def test_notebook_8s_study_by_hand_is_that_of_waits_for_its_own_threshold():
    fields = {"duration_s": 600, "interval_s": 10}
    lines = "one_sky = ", "steps = kp.waits("
    names = names_after("08", lines, threshold_m=0.3, other_fields=fields)
    expected = waits_min([SHORT, replace(SHORT, start_s=7200)], names["runs"], 0.3)
    assert np.array_equal(names["distance_min"], expected)
    assert np.array_equal(names["steps"].wait_s["an epoch every 10 s"] / 60, expected)


def test_notebook_9_studies_its_own_threshold_and_takes_a_level_that_is_given():
    names = names_after("09", [], threshold_m=0.3, satellite_clock_error_m=0.0375)
    assert names["rough"].satellite_clock_error_m == 0.0375
    assert names["rough"].satellite_bias_m == kp.WORLDS["rough real time"]["satellite_bias_m"]
    starts = [replace(SHORT, start_s=3600 * hour) for hour in range(24)]
    assert np.array_equal(names["study"](SHORT).wait_s["scenario"] / 60, waits_min(starts, 50, 0.3))


def test_notebook_14_takes_its_starts_and_runs():
    names = names_after("14", [], start_count=3, runs=4)
    assert names["study"](SHORT).wait_s["scenario"].shape == (3, 4)
