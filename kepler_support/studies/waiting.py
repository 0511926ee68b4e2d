"""`waits`: how long several cases wait, under the skies of a day."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import kepler_ppp as kp
from kepler_support.core import checks
from kepler_support.core.checks import Seed
from kepler_support.core.constants import Array
from kepler_support.results.records import COMPONENTS
from kepler_support.results.waits import Waits
from kepler_support.simulation import constellation, stage
from kepler_support.simulation.drawing import Simulation
from kepler_support.studies import workers
from kepler_support.studies.starts import by_name, starts_s
from kepler_support.studies.stopping import WaitCollector, is_safe


def waits(
    cases: kp.Scenario | Mapping[Any, kp.Scenario],
    starts: int | Iterable[float] = 24,
    runs: int = 50,
    seed: Seed = 0,
    *,
    threshold_m: float = 0.2,
    component: str = "3d",
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Waits:
    """How long each case waits, and how sure that is. Returns `Waits`, which show as a table.

    cases: a dict from names to scenarios, or one `Scenario`.
    starts: a count, spread evenly over a day, or over what a twin's recording allows for its
        `duration_s`; or a list of `start_s`. They replace each scenario's own.
    runs, seed: the i-th start of every case is `monte_carlo(case, runs, (seed, i))`. So the cases
        share their draws, and equal cases give equal waits.
    threshold_m, component: a run has converged once this error stays below that size: "3d",
        "horizontal", "vertical", or "axes" for the largest of X, Y and Z.
    executor, progress, **options: as in `sweep`.

    Without `options`, runs of a receiver at rest end once their σ is a quarter of the threshold.
    That makes at most one wait in 400 too short.

    >>> cases = {"5 s": kp.Scenario(interval_s=5), "10 s": kp.Scenario(interval_s=10)}
    >>> study = kp.waits(cases, starts=6, runs=20)
    >>> study.wait_s["5 s"].shape, study.ratio("10 s", "5 s").value > 1
    ((6, 20), True)
    """
    named, seeds = by_name(cases), checks.seed(seed)
    start_s, runs = starts_s(starts, named.values()), checks.whole("runs", runs, 1)
    threshold_m = checks.number("threshold_m", threshold_m, 0, math.inf)
    goal = threshold_m, checks.choice("component", component, COMPONENTS)
    for option in options:
        checks.choice("options", option, ("fix", "success_level", "motion", "assume", "leave_out"))

    first_names = {case: name for name, case in reversed(named.items())}  # equal cases run once
    distinct, jobs = list(dict.fromkeys(named.values())), []
    for case in distinct:
        for i, one_s in enumerate(start_s):
            start = replace(case, start_s=one_s)
            job = partial(_waits_at_start, start, runs, (*seeds, i), *goal, options)
            jobs.append((f"case {first_names[case]!r} at start_s={one_s:g}", job))
        stage.warn_if_astray(case, (*seeds, 0))  # a worker's warning may go unseen
    found_s = np.reshape(workers.run_all(jobs, executor, progress), (len(distinct), -1, runs))
    wait_s = {name: found_s[distinct.index(case)].copy() for name, case in named.items()}
    duration_s = {name: float(constellation.time_s(case)[-1]) for name, case in named.items()}
    return Waits(start_s, wait_s, duration_s, *goal, seeds, options, kp.__version__)


def _waits_at_start(
    case: kp.Scenario, runs: int, seed: Seed, threshold_m: float, component: str, options: Any
) -> Array:
    collector = partial(WaitCollector, threshold_m, component, is_safe(case, options))
    try:
        return kp._run_batch(collector, Simulation(case, seed), runs, **options).waits_s()
    except stage.TooFewSatellites:
        return np.full(runs, np.nan)
