"""Measures how well a run's model fits, with no known position.

The filter's σ follows from its noise levels alone, and its screening hides what contradicts them.
So a fault leaves σ as it is, and shows only in the innovations as they were before screening.
"""

from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.filter.layout import POSITION
from kepler_support.filter.screening import CRITICAL_VALUE
from kepler_support.records.tuning import ANY_TAG_MS
from kepler_support.results.collecting import RunCollector

# The limits, and the factors below that cite no rule, were set by hand. They are to pass the sound
# real sets and catch faults put into them; docs/faults.md, "How a solution judges itself".
_SCATTER, _PERSISTENCE, _WANDER = 1.3, 1.6, 3.3
_TAG_OFFSET, _TAG_DRIFT = 2.7, 4.0  # in standard deviations
_LOST = 0.05  # of the epochs
_SPARE_EPOCHS = 40  # so that even the shortest run may lose two
_PART_S = 1200.0  # over which innovations are summed
_PARTS_AT_ONCE, _LENIENCE = 3, 1.5  # one hour of a run may be so much worse than the whole
_SOUND_WANDER = 2.0  # the largest of many moves is about 2σ by chance, which makes a level of 1
_LEVEL_OF_PULL = 2.0  # a pull at its limit counts as slow errors of twice their assumed size
_USUAL_SHARE, _BLUNDER = 0.8, 3.0  # a blunder is three times what four values in five stay below
_CHANCE_SIGMAS = 4.0
_WANDER_EPOCHS = 25  # that are compared, spaced ever wider as σ settles
_SETTLED_SHARE = 0.9  # of the later covariance: two epochs with the same one may still differ


class Symptom(NamedTuple):
    words: str
    of: str  # the noise levels that could account for it, such as "codes"
    level: float  # about 1 if those levels are exact, and in proportion if they are too low
    limit: float

    @property
    def excess(self) -> float:
        return self.level / self.limit


class Fit(NamedTuple):
    symptoms: list[Symptom]
    broken: bool  # the filter lost its way, or many satellites slipped at once

    @property
    def worst(self) -> Symptom:
        return max(self.symptoms, key=lambda symptom: symptom.excess)

    @property
    def fits(self) -> bool:
        return self.worst.excess <= 1

    def level(self, of: str) -> float:
        return max(symptom.level for symptom in self.symptoms if symptom.of == of)


def fit_of(run: RunCollector) -> Fit:
    codes, phases = run.unscreened[:, 0], run.unscreened[:, 1]
    # Whitening goes band by band. A satellite's first phase is surprised mostly by the
    # ionosphere; its further ones, which know that by then, by everything else.
    tested = np.isfinite(phases)
    is_first = tested & (tested.cumsum(axis=2) == 1)
    first, further = np.where(is_first, phases, np.nan), np.where(is_first, np.nan, phases)
    part = (run.gps_s - run.gps_s[0]) // _PART_S
    starts = np.unique(part, return_index=True)[1]
    codes, first, further = (_without_blunders(values) for values in (codes, first, further))
    lost = run.possible & ~run.solved
    of_codes = [
        _scatter("the codes scattered too widely", "codes", codes, starts),
        _persistence("the codes kept to one side of their predictions", "codes", codes, starts),
    ]
    # Poor codes push the position and the time tags about as well.
    allowance = max(1.0, *(symptom.level for symptom in of_codes))
    wander, pull = _wander(run) / allowance, _tag_pull(run) / allowance
    lost_share = lost.sum() / (run.possible.sum() + _SPARE_EPOCHS)
    contradiction = f"{lost.sum()} of {len(lost)} epochs contradicted the filter"
    slow, wander_limit = "slow errors", _WANDER / _SOUND_WANDER
    pull_level = _LEVEL_OF_PULL * pull
    symptoms = [
        *of_codes,
        _scatter("the bands' phases parted too quickly", "ionosphere", first, starts),
        _scatter("the phases scattered too widely", "phases", further, starts),
        _persistence("the phases left their predictions slowly", slow, further, starts),
        Symptom("the position wandered beyond its σ", slow, wander / _SOUND_WANDER, wander_limit),
        Symptom("the residuals followed the satellites' speeds", slow, pull_level, _LEVEL_OF_PULL),
        Symptom(contradiction, "codes", lost_share / _LOST, 1.0),
    ]
    satellites, slips = tested.any(axis=2).sum(axis=1), run.slipped.any(axis=2).sum(axis=1)
    restarts = run.solved & (satellites == 0) & (run.solved.cumsum() > 1)
    many_slips = (slips > 2) & (slips > satellites / 3)  # more than chance would bring at once
    return Fit(symptoms, bool((restarts | many_slips).any()))


def _without_blunders(whitened: Array) -> Array:
    """Clip the outliers and slips, which are the screening's business and not part of the noise."""
    sizes = np.abs(whitened[np.isfinite(whitened)])
    usual = np.quantile(sizes, _USUAL_SHARE) if len(sizes) else 0.0
    bound = max(CRITICAL_VALUE, _BLUNDER * usual)
    return np.asarray(np.clip(whitened, -bound, bound))


def _scatter(words: str, of: str, whitened: Array, starts: Array) -> Symptom:
    squares = np.add.reduceat(np.nansum(whitened**2, axis=(1, 2), dtype=float), starts)
    counts = np.add.reduceat(np.isfinite(whitened).sum(axis=(1, 2)), starts)
    return Symptom(words, of, _level(squares, counts), _limit(_SCATTER, counts.sum()))


def _persistence(words: str, of: str, whitened: Array, starts: Array) -> Symptom:
    """How far the innovations add up: white ones cancel in a sum, and those of a slow error do not.

    The level is that of the white noise that would average away as slowly.
    """
    sums = np.add.reduceat(np.nan_to_num(whitened), starts, dtype=float)
    counts = np.add.reduceat(np.isfinite(whitened), starts, dtype=int)
    level = _level((sums**2).sum(axis=(1, 2)), counts.sum(axis=(1, 2)))
    independent_sums = counts.sum() / max(counts.max(), 1)
    return Symptom(words, of, level, _limit(_PERSISTENCE, independent_sums))


def _level(squares: Array, counts: Array) -> float:
    """The root of a mean square over the whole run, or leniently over its worst hour."""
    hour = np.ones(min(_PARTS_AT_ONCE, len(counts)))
    hourly_squares, hourly_counts = (np.convolve(of, hour, "valid") for of in (squares, counts))
    hourly = hourly_squares / np.maximum(hourly_counts, max(hourly_counts.max() / 2, 1))
    whole = squares.sum() / max(counts.sum(), 1)
    return float(np.sqrt(max(whole, hourly.max() / _LENIENCE**2)))


def _limit(usual: float, samples: float) -> float:
    """The limit for an RMS: `usual`, or more for few samples, whose RMS strays from 1 by chance."""
    sigma_of_rms = 1 / np.sqrt(2 * max(samples, 1))  # from the χ² distribution
    return float(max(usual, 1 + _CHANCE_SIGMAS * sigma_of_rms))


def _wander(run: RunCollector) -> float:
    """The largest move of a static position between two epochs, in σ for each axis.

    If the model is right, the move's covariance is the earlier covariance less the later one.
    """
    tuning, solved = run.catalogue.tuning, np.flatnonzero(run.solved)
    if run.moving or tuning.position_walk_m or len(solved) < 3:
        return 0.0
    some = solved[np.unique(np.geomspace(1, len(solved), _WANDER_EPOCHS).astype(int)) - 1]
    early, late = (some[i] for i in np.triu_indices(len(some), 1))
    move_m, P = run.own[early, POSITION] - run.own[late, POSITION], run.covariance
    learnt = P[early] - _SETTLED_SHARE * P[late]
    shrunk = np.linalg.eigvalsh(learnt).min(axis=1) > 0  # no restart between
    spread = (learnt + tuning.lasting_horizontal_m**2 * np.eye(3))[shrunk]
    squares = move_m[shrunk].mT @ np.linalg.solve(spread, move_m[shrunk])
    return float(np.sqrt(squares.max(initial=0) / 3))


def _tag_pull(run: RunCollector) -> float:
    """How strongly the measurements pull at the time tags, over its limit.

    By default the tags' states have priors so tight that they change nothing. Their tiny
    estimates, over the spread that chance would give them, are the score test for freeing them.
    """
    if not run.solved.any() or "time_tag" not in (layout := run.last.model.layout):
        return 0.0
    states, x = layout["time_tag"], run.last.x[:, 0]
    sigma = np.sqrt(layout.prior_variance[states])
    is_tight = (sigma > 0) & (sigma < ANY_TAG_MS)
    held, sigma = states[is_tight], sigma[is_tight]
    # In units of the priors: the estimates, and the covariance that chance would give them.
    estimate = x[held] / sigma
    chance = np.eye(len(held)) - run.last.P[np.ix_(held, held)] / np.outer(sigma, sigma)
    variances, axes = np.linalg.eigh(chance)
    with_drift = np.sqrt(((estimate @ axes) ** 2 / np.maximum(variances, 1e-12)).sum())
    offset_alone = abs(estimate[0]) / max(chance[0, 0], 1e-12) ** 0.5 if is_tight[0] else 0.0
    return float(max(with_drift / _TAG_DRIFT, offset_alone / _TAG_OFFSET))
