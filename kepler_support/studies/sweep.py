"""`sweep`: a batch of each of several scenarios."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import kepler_ppp as kp
from kepler_support.core import checks
from kepler_support.core.checks import Seed
from kepler_support.results.collecting import BatchCollector
from kepler_support.results.records import Summary
from kepler_support.simulation.observations import Simulation
from kepler_support.studies import parallel
from kepler_support.studies.convergence.starts import check_size, checked_options


def sweep(
    scenarios: Iterable[kp.Scenario],
    runs: int = 100,
    seed: Seed = 0,
    *,
    threshold_m: float = 0.2,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> list[Summary]:
    """Run a batch of each of several scenarios. Returns a `Summary` for each.

    Each scenario gets other draws, so small differences are luck. To compare waits, use `waits`.

    scenarios, runs, seed: the i-th is given to `monte_carlo(scenario, runs, (seed, i))`.
    threshold_m: a run has converged once its error stays below this.
    executor: any of `concurrent.futures`. By default there is a process for each CPU. A batch
        that another process might compute differently, as with a function from a module of your
        own, runs in this one.
    progress, **options: show a progress bar; further keywords of `monte_carlo`, such as `fix`.
        Its warning of a large NEES comes once for a scenario.

    >>> cases = [kp.Scenario(phase_noise_m=m, interval_s=5) for m in (0.001, 0.005)]
    >>> quiet, noisy = kp.sweep(cases, runs=20)
    >>> bool(quiet.rms_error_m[-1] < noisy.rms_error_m[-1])
    True
    """
    if not isinstance(scenarios, Iterable):
        raise ValueError("scenarios must be a list of Scenario records; for one, write [scenario]")
    seeds, options, jobs = checks.seed(seed), checked_options(options), []
    for i, scenario in enumerate(scenarios):
        checks.instance("each of scenarios", scenario, kp.Scenario)
        name = f"scenarios[{i}], with start_s={scenario.start_s:g}"
        run = partial(_summary, scenario, runs, (*seeds, i), threshold_m, options)
        jobs.append(parallel.Job(name, name, run))
    check_size("scenarios × runs", len(jobs) * checks.whole("runs", runs, 1))
    return parallel.run_all(jobs, executor, progress)


def _summary(
    scenario: kp.Scenario, runs: int, seed: Seed, threshold_m: float, options: dict[str, Any]
) -> parallel.Outcome:
    simulation = Simulation(scenario, seed)
    results, notes = kp._run_batch(BatchCollector, simulation, runs, **options)
    return Summary.of(results.batch(), threshold_m), simulation.notes | notes
