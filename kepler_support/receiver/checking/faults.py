"""Tests for the two faults that change the model: an antenna that moves, and wrong time tags.

Each is estimated in a short trial whose noise levels allow for stormy air and a poor site. Only
what stands out even then counts as a fault.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kepler_support.core.constants import MAD_TO_SIGMA, Array
from kepler_support.filter.layout import POSITION
from kepler_support.models import frames
from kepler_support.receiver.checking.fit_statistics import fit_of
from kepler_support.records.levels import changed
from kepler_support.records.measurements import Measurements
from kepler_support.records.terms import Signals, Term
from kepler_support.records.tuning import ANY_TAG_MS, Tuning
from kepler_support.results.collecting import RunCollector

Run: TypeAlias = Callable[[Measurements, bool | str], RunCollector]

_TRIAL_EPOCHS = 150
SURE, _LIKELY = 5.0, 3.0  # in standard deviations
# The next four were set by hand, so that no simulated storm or multipath passes for a fault.
_FEW_SATELLITES = 6  # with no more than these, a trial's σ is never narrowed
_UNSEEN = 1.5  # the states take up part of a phase's error, so there is more than innovations show
_CODES_WEIGHT = 0.5  # the codes bear little on a change since the first epoch
_FAR_SIGMAS, _JUMP_SIGMAS = 50.0, 10.0  # far above `SURE`, for these errors are not normal
_FAR_M = 300.0  # no multipath moves a position so far
_SMALLEST_JUMP_MS = 0.3
_TAG_WALK_MS = 0.2  # lets the tags jump by a millisecond within half a minute
_STORMY = {
    "code_noise_m": 1.0, "multipath_m": 1.0, "multipath_walk_m": 0.02,
    "phase_noise_m": 0.005, "phase_multipath_m": 0.005, "iono_walk_m": 0.04,
    "orbit_error_m": 0.02, "tropo_walk_m": 0.0006, "tropo_gradient_m": 0.015,
}  # fmt: skip
_OFFSET = {"time_tag_error_ms": ANY_TAG_MS}
_DRIFT = _OFFSET | {"time_tag_drift_ms": ANY_TAG_MS}
_TIMING = "a fault of timing: the time tags disagree with the ranges by"


class Fault(NamedTuple):
    words: str  # `tag_ms` is to be filled in
    changes: dict[str, Any]  # of the tuning


class Findings(NamedTuple):
    faults: list[Fault]  # those that are sure
    unsure_m: float = 0.0  # how far one that is only likely would have moved the position


_MOTION = Fault(
    "the antenna does not stand still, so it is solved as moving", {"motion": "velocity"}
)
_TAG_OFFSET = Fault(f"{_TIMING} {{tag_ms:+.2f}} ms, which is estimated", _OFFSET)
_TAG_DRIFT = Fault(f"{_TIMING} an amount that drifts, and is estimated", _DRIFT)
_TAG_JUMPS = Fault(
    f"{_TIMING} an amount that jumps, and is estimated", _DRIFT | {"time_tag_walk_ms": _TAG_WALK_MS}
)


def _east(signals: Signals) -> Array:
    return np.asarray(np.cos(signals.elevation_rad) * np.sin(signals.azimuth_rad))


def _north(signals: Signals) -> Array:
    return np.asarray(np.cos(signals.elevation_rad) * np.cos(signals.azimuth_rad))


def _up(signals: Signals) -> Array:
    return np.asarray(np.sin(signals.elevation_rad))


def _per_ms(signals: Signals) -> Array:
    return np.asarray(signals.range_rate_m_s / 1000)


# What has changed since the first epoch. The phases tell that far better than the position itself.
_MOVES = [
    Term(f"trial{axis.__name__}", sigma=0.001, walk=30.0, code=axis, phase=axis)
    for axis in (_east, _north, _up)
]
_TAG_CHANGE = Term("trial_tags", sigma=0.001, walk=_TAG_WALK_MS, code=_per_ms, phase=_per_ms)


def faults_of(run: Run, measurements: Measurements) -> Findings:
    """Find faults in two trials at most: of what changes between epochs, and what is steady."""
    few = thinned(measurements).assuming(_stormy_levels(measurements.tuning))
    tuning = few.tuning
    is_static = tuning.motion == "static" and not tuning.position_walk_m
    changes = [_TAG_CHANGE, *_MOVES] if is_static else [_TAG_CHANGE]
    trial = run(few.assuming(_OFFSET | {"terms": [*tuning.terms, *changes]}), False)
    if not trial.solved.any():
        return Findings([])
    motion = _motion(trial) if is_static else Findings([])
    if _tags_jump(trial):
        timing = Findings([_TAG_JUMPS])
    else:
        steady = few.assuming(_DRIFT | (_MOTION.changes if motion.faults else {}))
        timing = _steady_timing(run(steady, False))
    if timing.faults and not motion.faults:
        return timing
    return Findings(motion.faults + timing.faults, max(motion.unsure_m, timing.unsure_m))


def _stormy_levels(tuning: Tuning) -> dict[str, Any]:
    return {
        name: changed(getattr(tuning, name), partial(np.maximum, level))
        for name, level in _STORMY.items()
    }


def thinned(measurements: Measurements) -> Measurements:
    step = 1 + (len(measurements) - 1) // _TRIAL_EPOCHS
    slips = measurements.slip.cumsum(axis=0)[::step]
    return replace(measurements[::step], slip=np.diff(slips, axis=0, prepend=0) > 0)


def doubt_of(trial: RunCollector) -> float:
    """What to multiply the trial's σ by, going by its own innovations.

    A quiet hour earns a factor below 1, but only with satellites to spare: the errors of a few
    pass into the states and leave no trace.
    """
    fit, in_view = fit_of(trial), trial.measurements.heard[trial.solved].sum(axis=1).mean()
    of_codes, of_phases = _CODES_WEIGHT * fit.level("codes"), _UNSEEN * fit.level("phases")
    slow = _UNSEEN * fit.level("slow errors")
    of_slow_errors = max(slow, slow**2)  # the larger they are, the more the ambiguities absorb
    least = min(1.0, _FEW_SATELLITES / in_view)
    return float(max(of_codes, of_phases, of_slow_errors, least))


def _motion(trial: RunCollector) -> Findings:
    terms = trial.terms.estimates(0)
    move_m = np.abs([terms[move.name].value[trial.solved] for move in _MOVES])
    sizes = move_m / [terms[move.name].sigma[trial.solved] for move in _MOVES] / doubt_of(trial)
    # A fast vehicle leaves the trial behind, which then starts over somewhere else.
    position_m = trial.own[trial.solved, POSITION, 0]
    sigma_m = frames.length(np.sqrt(trial.own_variance[trial.solved, POSITION]))
    away_m = frames.length(position_m - position_m[sigma_m.argmin()])
    is_far = away_m > _FAR_M + _FAR_SIGMAS * sigma_m
    if sizes.max() > SURE or is_far.any():
        return Findings([_MOTION])
    return Findings([], float(move_m[sizes > _LIKELY].max(initial=0)))


def _tags_jump(trial: RunCollector) -> bool:
    if trial.solved.sum() < 3:
        return False
    change = trial.terms.estimates(0)[_TAG_CHANGE.name]
    value_ms, sigma_ms = change.value[trial.solved], change.sigma[trial.solved]
    step_ms, step_s = np.diff(value_ms), np.diff(trial.gps_s[trial.solved])
    jump_ms = np.abs(step_ms - step_s * np.median(step_ms / step_s))
    usual_ms = MAD_TO_SIGMA * np.median(jump_ms)
    stands_out = jump_ms > max(_SMALLEST_JUMP_MS, _JUMP_SIGMAS * usual_ms)
    # The estimate also steps when the filter learns or forgets, and then its variance shows that.
    revision_ms = np.sqrt(np.abs(np.diff(sigma_ms**2)))
    return bool((stands_out & (jump_ms > _LIKELY * revision_ms)).any())


def _steady_timing(trial: RunCollector) -> Findings:
    states = trial.last.model.layout["time_tag"]
    x, P = trial.last.x[states, 0], trial.last.P[np.ix_(states, states)]
    pull, doubt = np.linalg.solve(P, x), doubt_of(trial)
    size = np.sqrt(x @ pull) / doubt
    if size > SURE:
        drifts = abs(x[1]) > _LIKELY * doubt * np.sqrt(P[1, 1])
        return Findings([_TAG_DRIFT if drifts else _TAG_OFFSET])
    shift_m = trial.last.P[:3, states] @ pull  # of the position, were the tags held at zero
    return Findings([], float(frames.length(shift_m)) if size > _LIKELY else 0.0)
