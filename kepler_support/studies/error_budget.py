"""`error_budget`: each source's share of the position's variance, from the one filter.

If all variances grow by one factor, so does P. So by Euler's theorem the derivatives
∂ ln σ / ∂ ln level add up to 1, and each is its source's part of the variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

import kepler_ppp as kp
from kepler_support.core import checks, execution
from kepler_support.core.constants import Array
from kepler_support.core.notes import warn_of
from kepler_support.filter import tracking
from kepler_support.filter.estimates import Estimate, Setup
from kepler_support.filter.layout import POSITION, Catalogue
from kepler_support.models.frames import local_axes
from kepler_support.records import captions, levels
from kepler_support.records.fields import replaced
from kepler_support.records.measurements import Measurements
from kepler_support.results.budget import OTHER, Budget
from kepler_support.simulation.observations import Simulation

_STEP = 1.05  # a level is multiplied and divided by this. Much less would drown in rounding
_AXES = {"3d": slice(0, 3), "horizontal": slice(0, 2), "vertical": slice(2, 3)}
_UNITS_OF_LEVELS = ("_m", "_m_s", "_m_s2")


@dataclass(frozen=True)
class _Source:
    words: str
    field: str
    term: int | None = None  # its place, if the field is "terms"

    def times(self, factor: float, scenario: kp.Scenario) -> dict[str, Any]:
        """The scenario's field, with this source scaled."""
        given = getattr(scenario, self.field)
        if self.term is None:
            return {self.field: levels.changed(given, lambda level: np.multiply(factor, level))}
        terms = list(given)
        one = terms[self.term]
        terms[self.term] = replace(one, sigma=factor * one.sigma, walk=factor * one.walk)
        return {self.field: terms}


def error_budget(scenario: kp.Scenario, component: str = "3d", *, progress: bool = True) -> Budget:
    """What the σ of a `scenario`'s float position is made of. Returns a `Budget`.

    component: "3d", "horizontal" or "vertical".
    progress: show a progress bar if it takes more than a few seconds.

    No noise is drawn. The filter runs three times for each source: with a little more of it, a
    little less, and none. A source holds the errors of all systems, and an infinite prior has no
    row: for one system's part, or for what a prior would buy, change that field of the scenario
    and compare the σ that `covariance_analysis` gives.

    >>> budget = kp.error_budget(kp.Scenario(duration_s=300, interval_s=10))
    >>> max(budget.share, key=lambda source: budget.share[source][-1])
    'phase_noise_m'
    """
    checks.instance("scenario", scenario, kp.Scenario)
    checks.choice("component", component, _AXES)
    simulation = Simulation(scenario, 0, noise=False)
    warn_of(simulation.notes.values())
    quiet = kp._without_truth(simulation)
    sigma_m = _sigma_m(quiet, component)
    sources, notes = dict(_sources(scenario, quiet)), []
    share, without_m = {}, {}
    with execution.progress_bar(len(sources), "sources", progress) as bar:
        for name, source in sources.items():
            share[name] = _share(source, scenario, quiet, component, sigma_m)
            try:
                without_m[name] = _sigma_m(_without(source, scenario, quiet), component)
            except ValueError as error:
                without_m[name] = np.full_like(sigma_m, np.nan)
                notes.append(f"σ without {name} is left as NaN: {error}")
            bar.update()
    warn_of(notes)
    share[OTHER] = np.where(np.isnan(sigma_m), np.nan, 1 - sum(share.values()))
    said = {name: source.words for name, source in sources.items()}
    said[OTHER] = "The filter's own floors and priors"
    return Budget(quiet.time_s, sigma_m, share, without_m, said, component)


def _sources(scenario: kp.Scenario, quiet: Measurements) -> Iterator[tuple[str, _Source]]:
    """A level is any length or speed that the filter is told of. It acts if the model changes."""
    told = {field.name for field in fields(kp.Tuning)}
    usual, taken = _noise_model(quiet), {OTHER}
    for name in vars(scenario):
        if name in told and name.endswith(_UNITS_OF_LEVELS):
            said = captions.name_of(name)
            source = _Source(said[0].upper() + said[1:], name)
            if not np.array_equal(usual, _noise_model(quiet.assuming(source.times(0.5, scenario)))):
                taken.add(name)
                yield name, source
    names = {term.name for term in scenario.terms}
    for i, term in enumerate(scenario.terms):
        key = term.name
        while key in taken or (key != term.name and key in names):
            key = f"term {key}"
        taken.add(key)
        yield key, _Source(f'The term "{term.name}"', "terms", i)


def _noise_model(measurements: Measurements) -> Array:
    """All that the filter believes of the sizes of errors, as one row of numbers."""
    catalogue = Catalogue.of(measurements)
    signals = measurements.observed[0]
    layout = tracking.first_layout(catalogue, signals, np.zeros(len(signals)))
    _, Q = kp.process_model(layout, 1.0)
    return np.hstack([*catalogue.noise_m, catalogue.prior_sigma, catalogue.walk, Q.diagonal()])


def _share(
    source: _Source, scenario: kp.Scenario, quiet: Measurements, component: str, sigma_m: Array
) -> Array:
    """The measurements stay the same, for a random route would change with its walk."""
    less_m = _sigma_m(quiet.assuming(source.times(1 / _STEP, scenario)), component)
    try:
        more_m = _sigma_m(quiet.assuming(source.times(_STEP, scenario)), component)
    except ValueError:  # the level is at its limit
        return np.asarray(np.log(sigma_m / less_m) / np.log(_STEP))
    return np.asarray(np.log(more_m / less_m) / np.log(_STEP**2))


def _without(source: _Source, scenario: kp.Scenario, quiet: Measurements) -> Measurements:
    """Without noise, only the route depends on a level."""
    if scenario.motion == "static" and not scenario.position_walk_m:
        return quiet.assuming(source.times(0, scenario))
    changed = replaced(scenario, **source.times(0, scenario))
    return kp._without_truth(Simulation(changed, 0, noise=False))


def _sigma_m(measurements: Measurements, component: str) -> Array:
    """(E,), as `solve` gives it, but without the time that it takes to keep all other states."""
    position_m = np.full((len(measurements), 3), np.nan)
    covariance_m2 = np.full((len(measurements), 3, 3), np.nan)
    setup = Setup(Catalogue.of(measurements), set())
    with execution.one_thread():
        for one in kp._kalman_filter(measurements.blocks(), setup):
            if isinstance(one, Estimate) and one.solved:
                position_m[one.epoch] = one.x[POSITION, 0]
                covariance_m2[one.epoch] = one.P[POSITION, POSITION]
    if not (solved := np.isfinite(position_m[:, 0])).any():
        kp.solve(measurements)  # it raises an error that says why
    axes = local_axes(position_m[solved])[:, _AXES[component]]
    sigma_m = np.full(len(measurements), np.nan)
    sigma_m[solved] = np.sqrt(np.einsum("eai,eij,eaj->e", axes, covariance_m2[solved], axes))
    return sigma_m
