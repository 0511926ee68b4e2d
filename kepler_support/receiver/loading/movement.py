"""Whether the antenna moved at an epoch, by the steps of the phases or else by the codes."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import MAD_TO_SIGMA, Array, iono_factors
from kepler_support.models import frames
from kepler_support.models.products import Products
from kepler_support.models.signal_path import Effects, Geometry, KnownTerms, known_terms
from kepler_support.records.tuning import noise_growth

_REACH_S = 300.0  # the longest step, and how far an event may lie from the move that it tells of
_LEAST_REACH = 5  # epochs
_MOST_EPOCHS = 4000  # that are searched at once
_NOISE_M = 0.004, 0.03  # the least and the most that a step has at the zenith
_FASTEST_TREND_M_S = 0.002  # that a rough position and the atmosphere can give
_TREND_ERROR_M_S = 1e-4
_CLOCK_STEP_S = 30.0  # over which a step has the whole error of interpolating the clocks
_OUTLIER, _FITS, _DECISIVE = 25.0, 6.0, 9.0  # squares in σ: of one step, their mean, their sum
_NO_CHANGE_M = 0.003
LEAST_MOVE_M = 0.15  # the weather and the clocks can feign less
_CODE_EPOCHS = 60  # that stand for a span
_CODES_APART_M = np.array([5.0, 5.0, 10.0])  # east, north, up
_ROVING_M = 15.0


class Verdict(Enum):
    STILL = auto()
    AS_STATED = auto()
    ELSEWHERE = auto()  # it stood, moved by another amount, and stood again
    ROVING = auto()
    UNKNOWN = auto()


class Passage(NamedTuple):
    verdict: Verdict
    unbroken: bool  # the phases carry on, so they are one receiver's
    under_way: slice  # the epochs between the two places; often none


@dataclass(frozen=True)
class Track:
    """E epochs, with the positions and clocks of the code solution, which may be NaN."""

    products: Products
    gps_s: Array
    code_m: Array
    phase_m: Array
    slip: Array
    position_m: Array
    clock_m: Array


class _Steps(NamedTuple):
    """From each of n + 1 epochs to the next, free of the models and the ionosphere."""

    step_m: Array  # (n, K)
    sigma_m: Array  # (n, K)
    sky: Geometry  # of the n + 1 epochs
    weights: Array  # (K, M): what frees a satellite's bands of the ionosphere


def passage(
    track: Track, before: slice, after: slice, stated_m: Callable[[Geometry], Array]
) -> Passage:
    """What happened between two adjoining spans of epochs.

    `stated_m` gives the change of the phases, (E, K, M), if the antenna did as the files say.
    """
    found = _by_phases(track, before, after, stated_m)
    if found.verdict in (Verdict.UNKNOWN, Verdict.ELSEWHERE):
        by_codes = _by_codes(track, before, after)
        if by_codes is not Verdict.UNKNOWN:
            return found._replace(verdict=by_codes)
    return found


def stands_still(track: Track, span: slice) -> bool:
    """Whether the phases show no move, from the epoch before the span to its end."""
    epochs = _usable(track, max(span.start - 1, 0), span.stop)
    if not 1 < len(epochs) <= _MOST_EPOCHS:
        return False
    steps = _steps(track, epochs, span.start)
    return all(map(_fits, steps.step_m, steps.sigma_m))


def _by_phases(
    track: Track, before: slice, after: slice, stated_m: Callable[[Geometry], Array]
) -> Passage:
    at, gps_s = after.start, track.gps_s
    first, end = np.searchsorted(gps_s, gps_s[[at - 1, at]] + [-_REACH_S, _REACH_S])
    first = max(min(first, at - _LEAST_REACH), at - _MOST_EPOCHS // 2, 0)
    end = min(max(end, at + _LEAST_REACH), at + _MOST_EPOCHS // 2)
    epochs = _usable(track, first, end)
    own = (before.start <= epochs[:-1]) & (epochs[1:] < after.stop)
    across = int(np.searchsorted(epochs, at)) - 1
    if not (0 <= across < len(own) and own[across]):
        return Passage(Verdict.UNKNOWN, False, slice(at, at))

    steps = _steps(track, epochs, at)
    still = np.array(list(map(_fits, steps.step_m, steps.sigma_m)))
    moved = np.array([not still[i] and _is_displacement(steps, i) for i in range(len(still))])
    unbroken = bool(still[across] or moved[across])
    change_m = (stated_m(steps.sky) * steps.weights).sum(axis=2)
    if 2 * moved.sum() > len(moved) > 2:
        return Passage(Verdict.ROVING, unbroken, slice(at, at))
    if not (np.abs(change_m) > _NO_CHANGE_M).any():
        verdict = Verdict.STILL if still[across] else Verdict.UNKNOWN
        if moved[across]:
            verdict = Verdict.ELSEWHERE if (moved & own).sum() == 1 else Verdict.ROVING
        return Passage(verdict, unbroken, slice(at, at))

    # An antenna is seldom moved at the very epoch at which the change is typed in.
    suspects = [
        i
        for i in np.flatnonzero(own & ~still).tolist()
        if moved[i] or _evidence(steps.step_m[i], steps.sigma_m[i], change_m[i]) > -_OUTLIER
    ] or [across]
    span = slice(suspects[0], suspects[-1] + 1)
    step_m, sigma_m = steps.step_m[span].sum(axis=0), frames.length(steps.sigma_m[span].T)
    for_stated = _evidence(step_m, sigma_m, change_m[span.stop])
    under_way = slice(epochs[span.start] + 1, epochs[span.stop])
    if for_stated > _DECISIVE and _fits(step_m - change_m[span.stop], sigma_m):
        return Passage(Verdict.AS_STATED, True, under_way)
    if for_stated < -_DECISIVE and _fits(step_m, sigma_m):
        return Passage(Verdict.STILL, True, slice(at, at))
    if moved[span].any():
        return Passage(Verdict.ELSEWHERE, unbroken, under_way)
    return Passage(Verdict.UNKNOWN, bool(still[own].all()), slice(at, at))


def _usable(track: Track, first: int, end: int) -> Array:
    has_phases = np.isfinite(track.phase_m[first:end]).any(axis=2).sum(axis=1) >= 4
    return first + np.flatnonzero(has_phases & np.isfinite(track.clock_m[first:end]))


def _steps(track: Track, epochs: Array, at: int) -> _Steps:
    gps_s, phase_m = track.gps_s[epochs], track.phase_m[epochs]
    place_m = _places_m(track.position_m[epochs], epochs >= at)
    known = known_terms(track.products, gps_s, place_m, track.clock_m[epochs])
    weights = _free_of_ionosphere(track.products, phase_m)
    used = weights != 0
    free_m = np.where(used, weights * (phase_m - _modelled_m(known)), 0).sum(axis=2)
    step_m, step_s = np.diff(free_m, axis=0), np.diff(gps_s)[:, None]
    step_m += frames.dot(known.geometry.direction[1:], np.diff(place_m, axis=0)[:, None])
    slips = (track.slip[epochs[0] : epochs[-1] + 1] & used).any(axis=2).cumsum(axis=0)
    slipped = np.diff(slips[epochs - epochs[0]], axis=0) > 0
    step_m[slipped | ~used.any(axis=1) | (step_s > _REACH_S + 1)] = np.nan
    step_m -= _median(step_m, axis=1)  # the receiver's clock

    growth, noise_m = noise_growth(known.geometry.elevation_rad[1:]), _NOISE_M[1]
    if len(step_m) > 3:
        trend_m_s = np.nan_to_num(_median(step_m / step_s, axis=0))
        step_m -= step_s * np.clip(trend_m_s, -_FASTEST_TREND_M_S, _FASTEST_TREND_M_S)
        sizes_m = np.abs(step_m - _median(step_m, axis=1)) / growth
        noise_m = np.clip(MAD_TO_SIGMA * _median(sizes_m.ravel(), axis=0)[0], *_NOISE_M)
    beyond_s = np.maximum(step_s - np.median(step_s), 0)
    clock_m = track.products.clock_sigma_m * np.sqrt(np.minimum(step_s / _CLOCK_STEP_S, 1))
    sigma_m = np.hypot(growth * (noise_m + _TREND_ERROR_M_S * beyond_s), clock_m)
    return _Steps(step_m, sigma_m, known.geometry, weights)


def _places_m(position_m: Array, later: Array) -> Array:
    """(E, 3): where to evaluate the models. Two places serve only if one is too far from a side."""
    places_m = np.tile(np.median(position_m, axis=0), (len(later), 1))
    if later.any() and not later.all():
        sides_m = np.array([np.median(position_m[side], axis=0) for side in (~later, later)])
        if frames.length(sides_m[1] - sides_m[0]) > _CODES_APART_M[0]:
            places_m = sides_m[later.astype(int)]
    return places_m


def _modelled_m(known: KnownTerms) -> Array:
    effects = [getattr(known, f.name) for f in fields(Effects) if f.name != "code_bias"]
    return np.asarray(sum(effects))


def _free_of_ionosphere(products: Products, phase_m: Array) -> Array:
    """(K, M): weights for each satellite's first band and its best other one."""
    q2, counts = iono_factors(products.bands), np.isfinite(phase_m).sum(axis=0)
    weights = np.zeros(counts.shape)
    for k, own in enumerate(counts):
        if len(held := np.flatnonzero(own)) > 1:
            a, b = held[0], held[1 + own[held[1:]].argmax()]
            weights[k, [a, b]] = np.array([q2[b], -q2[a]]) / (q2[b] - q2[a])
    return weights


def _median(values: Array, axis: int) -> Array:
    """The median of what is not NaN, if there is any. The axis is kept."""
    counts = np.isfinite(values).sum(axis=axis, keepdims=True)
    return np.take_along_axis(np.sort(values, axis=axis), counts // 2, axis=axis)


def _squares(step_m: Array, sigma_m: Array) -> Array:
    """The satellites' squared steps in σ, capped so that one slip counts only so much."""
    squares = ((step_m - _median(step_m, axis=0)) / sigma_m) ** 2
    return np.asarray(np.minimum(squares[np.isfinite(step_m)], _OUTLIER))


def _evidence(step_m: Array, sigma_m: Array, change_m: Array) -> float:
    """How much better a change explains a step than no change does."""
    return float(_squares(step_m, sigma_m).sum() - _squares(step_m - change_m, sigma_m).sum())


def _fits(step_m: Array, sigma_m: Array) -> bool:
    squares = _squares(step_m, sigma_m)
    return bool(len(squares) >= 4 and squares.mean() < _FITS)


def _is_displacement(steps: _Steps, i: int) -> bool:
    """Whether a new position explains a step, which it does not if the phases started anew."""
    seen = np.isfinite(steps.step_m[i])
    if seen.sum() < 6:
        return False
    sigma_m = steps.sigma_m[i, seen]
    H = np.column_stack([steps.sky.direction[i + 1, seen], np.ones(seen.sum())]) / sigma_m[:, None]
    z = steps.step_m[i, seen] / sigma_m
    x = np.linalg.lstsq(H, z, rcond=None)[0]
    fits = np.sum((z - H @ x) ** 2) < _FITS * (seen.sum() - 4)
    return bool(fits and frames.length(x[:3]) > LEAST_MOVE_M)


def _by_codes(track: Track, before: slice, after: slice) -> Verdict:
    """What the codes say happened between two spans. They show only moves of many metres."""
    sides = [_usable(track, span.start, span.stop) for span in (before, after)]
    if min(map(len, sides)) < _LEAST_REACH:
        return Verdict.UNKNOWN
    places_m = []
    for epochs in sides:
        middle_m = np.median(track.position_m[epochs], axis=0)
        axes = frames.local_axes(middle_m)
        level_m = (track.position_m[epochs] - middle_m) @ axes[:2].T
        if np.quantile(np.abs(level_m), 0.95, axis=0).max() > _ROVING_M:
            return Verdict.ROVING
        places_m.append(_code_place_m(track, epochs[:: 1 + len(epochs) // _CODE_EPOCHS], middle_m))
    far = np.abs(axes @ (places_m[1] - places_m[0])) > _CODES_APART_M
    return Verdict.ELSEWHERE if far.any() else Verdict.UNKNOWN


def _code_place_m(track: Track, epochs: Array, rough_m: Array) -> Array:
    """One position from all these epochs, with the models that the code solution lacks."""
    place_m = np.tile(rough_m, (len(epochs), 1))
    known = known_terms(track.products, track.gps_s[epochs], place_m, track.clock_m[epochs])
    weights = _free_of_ionosphere(track.products, track.code_m[epochs])
    left_m = track.code_m[epochs] - _modelled_m(known) + known.phase_bias - known.code_bias
    free_m = np.where(weights != 0, weights * left_m, 0).sum(axis=2)
    free_m[:, ~weights.any(axis=1)] = np.nan
    sky, other = known.geometry, track.products.other_system
    rows = []
    for e, own in itertools.product(range(len(epochs)), (other, ~other)):
        if (seen := own & np.isfinite(free_m[e])).any():
            weight = 1 / noise_growth(sky.elevation_rad[e, seen])
            row = np.column_stack([sky.direction[e, seen], free_m[e, seen]])
            row -= np.average(row, axis=0, weights=weight**2)  # this system's clock
            rows.append(row * weight[:, None])
    table = np.concatenate([np.zeros((1, 4)), *rows])
    return np.asarray(rough_m + np.linalg.lstsq(table[:, :3], table[:, 3], rcond=None)[0])
