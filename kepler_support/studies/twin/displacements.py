"""Sees a receiver move while it keeps its count of cycles.

From one epoch to a later one, a move changes each phase by its part along the line of sight. So
a displacement and a step of the clock are fitted to those changes. If the receiver stood, the
displacement explains little.
"""

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.models import frames
from kepler_support.models.tables import sampling_s
from kepler_support.studies.twin.combinations import SystemSeries

_MOST_EPOCHS = 3000
_LAG_S = 120.0  # besides the one from epoch to epoch, for a move that takes a while
# How many times the noise's variance a displacement must explain. Sound real runs and simulated
# storms reach 3 in the median, and 14 at one epoch.
_WANDERS, _STEPS = 10.0, 40.0
_LEAST_M = 0.05


def moved(sign: str) -> ValueError:
    return ValueError(
        f"twin needs a receiver that stands still, and this one moves: {sign};"
        " choose a window of half an hour or more on one point"
    )


def _epochs(systems: list[SystemSeries]) -> Array:
    """The epochs with any satellite, thinned if there are very many."""
    heard = np.flatnonzero(np.hstack([series.arcs for series in systems]).any(axis=1))
    return heard[:: 1 + len(heard) // _MOST_EPOCHS]


def breaks(systems: list[SystemSeries]) -> Array:
    """The epochs up to which too few phases go on to show a move; after the longest gap first."""
    epochs = _epochs(systems)
    *_, weight = _changes(systems, epochs[:-1], epochs[1:])
    is_blind = _spare(systems, weight) < 1
    ends_blindness = np.flatnonzero(is_blind & ~np.append(is_blind[1:], False))
    gap_s = np.diff(systems[0].time_s[epochs])[ends_blindness]
    return np.asarray(epochs[1:][ends_blindness[np.argsort(-gap_s, kind="stable")]])


def check(systems: list[SystemSeries]) -> None:
    """Raise if the receiver wanders all the time, or steps once."""
    epochs = _epochs(systems)
    time_s = systems[0].time_s[epochs]
    for lag in sorted({1, max(1, round(_LAG_S / sampling_s(time_s)))}):
        sight, change_m, weight = _changes(systems, epochs[:-lag], epochs[lag:])
        if not len(testable := np.flatnonzero(_spare(systems, weight) > 0)):
            continue
        sight, change_m, weight = sight[testable], change_m[testable], weight[testable]
        shift_m, explained_m2, noise_m2 = _fit(systems, sight, change_m, weight)
        usual_m2, far_m = np.median(noise_m2) + 1e-8, frames.length(shift_m)
        within = f"within {sampling_s(time_s) * lag:g} s"
        if np.median(explained_m2) > _WANDERS * usual_m2:
            raise moved(f"its phases show {np.median(far_m):.2f} m {within}, all the time")

        # An unflagged slip looks like a move too, but only while its own satellite is counted.
        is_large = (explained_m2 > _STEPS * np.maximum(noise_m2, usual_m2)) & (far_m > _LEAST_M)
        for i in np.flatnonzero(is_large):
            each_left_out = (weight[i] * (1 - np.eye(len(weight[i]))))[weight[i] > 0]
            _, explained, noise = _fit(systems, sight[i], change_m[i], each_left_out)
            if (explained > _STEPS * np.maximum(noise, usual_m2)).all():
                from_s = time_s[testable[i]]
                raise moved(f"its phases show {far_m[i]:.2f} m {within}, from {from_s:g} s on")


def _changes(systems: list[SystemSeries], first: Array, last: Array) -> tuple[Array, Array, Array]:
    """Lines of sight, (N, K, 3), the phases' changes, and their weights: 0 where an arc ends."""
    arcs, growth, direction, phase_m = (
        np.concatenate([getattr(series, name) for series in systems], axis=1)
        for name in ("arcs", "growth", "direction", "phase_m")
    )
    unbroken = (arcs[first] > 0) & (arcs[first] == arcs[last])
    return (
        np.where(unbroken[..., None], direction[last], 0),
        np.where(unbroken, phase_m[last] - phase_m[first], 0),
        np.where(unbroken, growth[last] ** -2, 0),
    )


def _each_system(systems: list[SystemSeries]) -> Array:
    """(K, systems): 1 where a satellite is that system's."""
    return np.repeat(np.eye(len(systems)), [series.arcs.shape[1] for series in systems], axis=0)


def _spare(systems: list[SystemSeries], weight: Array) -> Array:
    """How many changes are left over, after three coordinates and a clock for each system."""
    counts = (weight > 0) @ _each_system(systems)
    return np.asarray(counts.sum(axis=-1) - 3 - (counts > 0).sum(axis=-1))


def _fit(
    systems: list[SystemSeries], sight: Array, change_m: Array, weight: Array
) -> tuple[Array, Array, Array]:
    """For each row of weights: the displacement, what it explains on each axis, and the variance
    that is left.
    """
    member = _each_system(systems)
    columns = np.concatenate([sight, change_m[..., None]], axis=-1)
    total = np.maximum(weight @ member, 1e-9)[..., None]
    clocks = member.T @ (weight[..., None] * columns) / total
    columns = np.sqrt(weight)[..., None] * (columns - member @ clocks)
    sums = columns.mT @ columns
    normal, pull = sums[:, :3, :3] + 1e-9 * np.eye(3), sums[:, :3, 3]
    shift_m = np.linalg.solve(normal, pull[..., None])[..., 0]
    explained_m2 = frames.dot(shift_m, pull)
    left_m2 = np.maximum(sums[:, 3, 3] - explained_m2, 0)
    return shift_m, explained_m2 / 3, left_m2 / np.maximum(_spare(systems, weight), 1)
