"""The stage after the float filter, which never learns of it: fixed or weighted integers."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kepler_support.ambiguities import integer_equivariant, partial_fixing
from kepler_support.ambiguities.lattice import Lattice, Problem
from kepler_support.core import checks
from kepler_support.core.constants import BANDS, SYSTEMS, Array, band_label, carriers
from kepler_support.filter.algebra import LOST_PRECISION
from kepler_support.filter.estimates import Estimate, NoStart
from kepler_support.filter.layout import Catalogue
from kepler_support.records.tuning import Tuning

_NOT_WHOLE = 0.01  # the chance, before looking, that a real receiver's ambiguities are not whole
_MOST_LEFT_OUT = 1 / 3  # of the satellites
_CONVINCING = 1e4  # how much better than chance the rest must fit, as they were picked to fit
_CANCELLED = 1e-5  # if the integers leave less of the variance, rounding shows in the rest
_PATIENCE = 4  # epochs between searches for unfit satellites, while those find nothing


class Resolved(NamedTuple):
    """What the integers make of one epoch of R runs."""

    used: Array  # (R,): the position draws on the integers
    fixed: Array  # (R,): enough of them are sure
    unfit: Array  # (R,): no integers fit
    position_m: Array  # (3, R)
    covariance_m2: Array  # (R, 3, 3)
    combination: Array  # (p, K·M): the sure combinations of the ambiguities
    integers: Array  # (p, R)
    left_out: Array | None = None  # (K,)


class _Trial(NamedTuple):
    success_rate: float
    result: Resolved | None = None
    problem: Problem | None = None
    misfit: Array | None = None


class Resolver:
    def __init__(self, catalogue: Catalogue, fix: bool | str, success_level: float) -> None:
        products, tuning = catalogue.products, catalogue.tuning
        self._weighted = isinstance(fix, str) and bool(checks.choice("fix", fix, ["weighted"]))
        self._level = checks.number("success_level", success_level, 0.5, 1 - 1e-12)
        moving = catalogue.order > 0 or tuning.position_walk_m > 0
        self._variance_limit = (
            partial_fixing.MOVING_SIGMA_M if moving else partial_fixing.STATIC_SIGMA_M
        ) ** 2
        self._negligible_m = tuning.lasting_horizontal_m / 3  # beside what never averages away
        self._not_whole = _NOT_WHOLE if tuning.screen else 0.0
        self._biases = products.biases
        known = np.isfinite(products.biases.phase_m).any(axis=0)
        if np.count_nonzero(known.sum(axis=1) > 1) < 2:
            labels = [band_label(products.bands[m]) for m in np.flatnonzero(known.any(axis=0))]
            found = ", ".join(labels) or "none"
            raise ValueError(
                f"fix={fix!r} needs satellite phase biases on two bands, and they were loaded for"
                f" {found}. Without them the ambiguities are not integers:"
                " give load() the Bias-SINEX file that belongs to the clocks"
            )
        self._all = self._rest = Lattice(_bias_errors(tuning))
        self._left_out: Array | None = None
        self._wait, self._rows, self._fewest = 0, np.zeros(0), 0

    def resolve(
        self, estimates: Iterable[Estimate | NoStart], gps_s: Array
    ) -> Iterator[Estimate | NoStart]:
        """The estimates, each with its success rate and, if there is one, its `Resolved`."""
        spans, fixable, made_for = self._biases.span(gps_s).tolist(), self._biases.fixable, None
        for one in estimates:
            if isinstance(one, NoStart):
                yield one
                continue
            if not one.solved:
                yield one._replace(integers=(0.0, None))
                continue
            if made_for != (one.model.layout, spans[one.epoch]):
                made_for = one.model.layout, spans[one.epoch]
                signals = one.model.layout.observed & fixable[spans[one.epoch]]
                signals &= signals.sum(axis=1, keepdims=True) > 1
            trial = self._try(self._all, one, signals)
            if trial.result and trial.result.unfit.all() and one.x.shape[1] == 1:
                trial = self._without_unfit(one, signals, trial) or trial
            yield one._replace(integers=trial[:2])

    def _try(self, lattice: Lattice, one: Estimate, signals: Array) -> _Trial:
        if (problem := lattice.problem(one, signals)) is None:
            return _Trial(0.0)
        if problem.combination is not self._rows:
            self._rows = problem.combination
            self._fewest = partial_fixing.fewest(self._rows, signals.shape[1])
        position_m, covariance = one.x[:3], one.P[:3, :3]
        float_m2 = covariance.trace()
        excess_m2 = float_m2 - self._variance_limit
        rate, sure = partial_fixing.safe(problem, excess_m2, self._fewest, self._level)
        p = sure
        if self._weighted:
            p = max(sure, integer_equivariant.levels(problem, self._negligible_m))
        if not p:
            return _Trial(rate)
        problem = problem.first(p)
        all_explained = problem.gain.T @ problem.gain
        if self._weighted:
            shift, explained, misfit = integer_equivariant.weigh(problem, self._not_whole)
        else:
            misfit = partial_fixing.nearest(*problem[1:4])
            shift, explained = problem.gain.T @ misfit, all_explained[None]
        if all_explained.trace() > (1 - _CANCELLED) * float_m2:
            fixed_m2 = lattice.fixed_covariance(problem, one.P)
            if np.linalg.eigvalsh(fixed_m2)[0] <= 0:
                raise ValueError(LOST_PRECISION)
            covariance = fixed_m2 + all_explained
        fits = (misfit**2).sum(axis=0) <= partial_fixing.largest_norm(p)
        integers = np.rint(problem.floats[:sure] - problem.root[:sure] @ misfit)
        result = Resolved(
            used=fits,
            fixed=fits & bool(sure),
            unfit=~fits,
            position_m=position_m - shift,
            covariance_m2=covariance - explained,
            combination=problem.combination[:sure],
            integers=integers,
        )
        return _Trial(rate, result, problem, misfit)

    def _without_unfit(self, one: Estimate, signals: Array, trial: _Trial) -> _Trial | None:
        """Leave out the satellites that last were, or else the worst, until the rest fit."""
        if self._left_out is not None:
            again = self._try(self._rest, one, signals & ~self._left_out[:, None])
            if found := self._convincing(again):
                return found
            self._left_out = None
        if self._wait:
            self._wait -= 1
            return None
        self._rest, left_out = self._all.copy(), np.zeros(len(signals), bool)
        for _ in range(int(_MOST_LEFT_OUT * signals.any(axis=1).sum())):
            if trial.problem is None or trial.misfit is None:
                break
            left_out[_worst_satellite(trial.problem, trial.misfit, signals.shape[1])] = True
            trial = self._try(self._rest, one, signals & ~left_out[:, None])
            self._left_out = left_out
            if found := self._convincing(trial):
                return found
            if trial.result is None or trial.result.used[0]:
                break
        self._left_out, self._wait = None, _PATIENCE
        return None

    def _convincing(self, trial: _Trial) -> _Trial | None:
        if not (trial.result and trial.result.used[0] and trial.problem) or trial.misfit is None:
            return None
        sigma = trial.problem.root.diagonal()
        density = -np.log(sigma * np.sqrt(2 * np.pi)).sum() - np.sum(np.square(trial.misfit)) / 2
        result = trial.result._replace(left_out=self._left_out)
        return trial._replace(result=result) if density > np.log(_CONVINCING) else None


def _worst_satellite(problem: Problem, misfit: Array, bands: int) -> int:
    """The satellite whose phase biases, if half a cycle off, would explain most of the misfit."""
    effect = (problem.whiten @ problem.combination).reshape(len(misfit), -1, bands).swapaxes(0, 1)
    pull = effect.mT @ misfit
    explained = pull.mT @ np.linalg.solve(effect.mT @ effect + np.eye(bands) / 0.5**2, pull)
    return int(explained.argmax())


def _bias_errors(tuning: Tuning) -> Array:
    """(M, F): what each independent error of a satellite's phase biases adds to its bands.

    Centres determine biases by lane. The narrow lane's error is the same on all bands. The wide
    lane's looks like ionosphere, so it leaves the ionosphere-free phase alone. A band that the
    clocks do not refer to has an error of its own besides.
    """
    wide, own = [], []
    for name, carrier in zip(tuning.bands, carriers(tuning.bands), strict=True):
        pair = SYSTEMS[carrier.system].clock_bands
        f1, f2 = (BANDS[band].frequency_hz for band in pair)
        wide.append(tuning.wide_lane_bias_cycles * f1 * f2 / (f1 - f2) / carrier.frequency_hz)
        further = 0.0 if name in pair else tuning.narrow_lane_bias_cycles
        own.append(np.hypot(tuning.phase_bias_cycles, further))
    return np.column_stack([wide, np.full(len(own), tuning.narrow_lane_bias_cycles), np.diag(own)])
