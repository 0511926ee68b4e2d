"""`waits`: how long several cases wait, under the skies of a day."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

import kepler_ppp as kp
from kepler_support.core import checks
from kepler_support.core.checks import Seed
from kepler_support.core.notes import warn_of
from kepler_support.records import fields
from kepler_support.results.records import COMPONENTS
from kepler_support.results.waits import Waits
from kepler_support.simulation import constellation, stage
from kepler_support.simulation.observations import Simulation
from kepler_support.studies import parallel
from kepler_support.studies.convergence.early_stop import WaitCollector, is_safe
from kepler_support.studies.convergence.starts import by_name, check_size, checked_options, starts_s

_USUAL_THRESHOLD_M, _USUAL_COMPONENT = 0.2, "3d"


def waits(
    cases: kp.Scenario | Mapping[Any, kp.Scenario],
    starts: int | Iterable[float] = 24,
    runs: int = 50,
    seed: Seed = 0,
    *,
    threshold_m: float | Mapping[str, float] = _USUAL_THRESHOLD_M,
    component: str = _USUAL_COMPONENT,
    until: str = "converged",
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Waits:
    """How long each case waits, and how sure that is. Returns `Waits`, which show as a table.

    cases: a dict from names to scenarios, or one `Scenario`.
    starts: a count, spread evenly over a day, or over what a twin's recording or an orbit file
        allows for its `duration_s`; or a list of `start_s`. They replace each scenario's own.
    runs, seed: the i-th start of every case is `monte_carlo(case, runs, (seed, i))`. So equal
        cases give equal waits, and cases with the same epochs, satellites and bands share their
        draws. Cases × starts × runs may be 20 million at most.
    threshold_m, component: a run has converged once this error stays below that size: "3d",
        "horizontal", "vertical", or "axes" for the largest of X, Y and Z. For several limits at
        once, give only a dict, such as `threshold_m={"horizontal": 0.2, "vertical": 0.4}`.
    until: "converged", or "fix" for the first fix of the integers. That implies `fix=True`.
    executor, progress, **options: as in `sweep`.

    A run that is inside at its end counts as converged, so short runs shorten the wait. If over a
    tenth of a case's runs end outside, it warns, and that case's intervals have no upper end.

    Without `options`, runs of a receiver at rest end once their σ is a quarter of the threshold.
    That makes at most one wait in 400 too short.

    >>> cases = {f"{t} s": kp.Scenario(interval_s=t, duration_s=1800) for t in (5, 10)}
    >>> study = kp.waits(cases, starts=6, runs=20)
    >>> study.wait_s["5 s"].shape, study.ratio("10 s", "5 s").value > 1
    ((6, 20), True)
    """
    named, seeds = by_name(cases), checks.seed(seed)
    start_s, runs = starts_s(starts, named), checks.whole("runs", runs, 1)
    check_size("cases × starts × runs", len(named) * len(start_s) * runs)
    options = checked_options(options)
    limits_m = _limits_m(threshold_m, component, until)
    if until == "fix" and not options.setdefault("fix", True):
        raise ValueError(f'until="fix" needs the integers, and fix is {options["fix"]}')

    first_names = {case: name for name, case in reversed(named.items())}  # equal cases run once
    distinct, jobs = list(dict.fromkeys(named.values())), []
    for case in distinct:
        label = f"case {first_names[case]!r}"
        for i, one_s in enumerate(start_s):
            run = partial(_at_start, case, one_s, runs, (*seeds, i), limits_m, options)
            jobs.append(parallel.Job(label, f"{label} at start_s={one_s:g}", run))
    found_s = np.reshape(parallel.run_all(jobs, executor, progress), (len(distinct), -1, runs))

    is_one = len(limits_m) == 1
    study = Waits(
        start_s,
        wait_s={name: found_s[distinct.index(case)].copy() for name, case in named.items()},
        duration_s={name: float(constellation.time_s(case)[-1]) for name, case in named.items()},
        threshold_m=next(iter(limits_m.values())) if is_one else limits_m,
        component=next(iter(limits_m)) if is_one else "",
        seed=seeds,
        options=options,
        version=kp.__version__,
        until=until,
        differences={name: _differences(case) for name, case in named.items()},
    )
    warn_of(study._doubts())
    return study


def _limits_m(threshold_m: object, component: str, until: str) -> dict[str, float]:
    """By component. The wait for a fix has none."""
    has_component = component != _USUAL_COMPONENT
    if checks.choice("until", until, ("converged", "fix")) == "fix":
        if has_component or np.any(threshold_m != _USUAL_THRESHOLD_M):
            raise ValueError('until="fix" takes no threshold_m and no component')
        return {}
    if not isinstance(threshold_m, Mapping):
        threshold_m = {checks.choice("component", component, COMPONENTS): threshold_m}
    elif has_component:
        raise ValueError("component cannot be given beside a threshold_m that names its own")
    if not threshold_m:
        raise ValueError('threshold_m is empty; give a limit or more, as in {"horizontal": 0.2}')
    return {
        checks.choice("threshold_m", name, COMPONENTS): checks.number("threshold_m", m, 0, math.inf)
        for name, m in threshold_m.items()
    }


def _differences(case: kp.Scenario) -> str:
    changed = fields.changed(case, kp.Scenario)
    changed.pop("start_s", None)
    return fields.as_json(changed)


def _at_start(
    case: kp.Scenario,
    start_s: float,
    runs: int,
    seed: Seed,
    limits_m: Mapping[str, float],
    options: Mapping[str, Any],
) -> parallel.Outcome:
    try:
        simulation = Simulation(fields.replaced(case, start_s=start_s), seed)
    except stage.TooFewSatellites:
        return np.full(runs, np.nan), {}
    collector = partial(WaitCollector, limits_m, is_safe(case, options), simulation.stage)
    results, notes = kp._run_batch(collector, simulation, runs, **options)
    return results.waits_s(), simulation.notes | notes
