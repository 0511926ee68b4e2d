"""Puts a receiver's codes and phases on one clock, as the filter takes them to be.

Each repair adds the same amount to all satellites of a band, so none can move the position.
"""

import numpy as np

from kepler_support.core.constants import BANDS, LIGHT_SPEED_M_S, MAD_TO_SIGMA, Array, iono_factors
from kepler_support.core.notes import Note
from kepler_support.receiver.loading.signals import ChosenSignals
from kepler_support.records.measurements import block_slices

_MILLISECOND_M = LIGHT_SPEED_M_S / 1000
_LARGE_OFFSET_M = 50.0  # between two bands' codes; the ionosphere and sound receivers stay below
_LARGE_DRIFT_M = 1.5  # within an hour; temperature moves a sound receiver's codes by less
_PART_S, _PARTS_AN_HOUR = 600.0, 6


def mend(signals: ChosenSignals) -> tuple[float, list[Note]]:
    """Change the signals in place, and say so.

    Returns how far two systems' clocks may then part in a second: if one alone has drifted,
    nothing says whether its codes or its phases did.
    """
    _check_sign(signals)
    notes = []
    if jumps := _mend_clock_jumps(signals.code_m, signals.phase_m):
        words = f"mended the phases across {jumps} millisecond jumps of the receiver clock"
        notes.append(Note(words))
    walk_m, drift_notes = _mend_drift(signals)
    offset_notes = _mend_band_offsets(signals)
    return walk_m, notes + drift_notes + offset_notes


def _check_sign(signals: ChosenSignals) -> None:
    """Refuse phases that run against their ranges, which change by hundreds of metres a second."""
    first = np.arange(0, len(signals.gps_s) - 1, 1 + len(signals.gps_s) // 200)
    code_m, phase_m = (of[first + 1] - of[first] for of in (signals.code_m, signals.phase_m))
    opposed = np.abs(phase_m + code_m) < np.abs(phase_m - code_m) / 10
    is_opposite = 2 * opposed.sum(axis=(0, 1)) > np.isfinite(phase_m + code_m).sum(axis=(0, 1))
    if is_opposite.any():
        raise ValueError(
            f"the phases on {', '.join(np.array(signals.bands)[is_opposite])} have the opposite"
            " sign: they fall as the codes rise, and in RINEX they rise with them. Convert the"
            " receiver's log again with another program or setting"
        )


def _mend_clock_jumps(code_m: Array, phase_m: Array) -> int:
    """Make the phases jump by whole milliseconds exactly when the codes do; count the repairs."""
    before = np.full(code_m[0].shape, np.nan)
    steps_ms = np.zeros(len(code_m))
    for part in block_slices(len(code_m)):
        differences = np.concatenate([before[None], code_m[part] - phase_m[part]])
        known = np.isfinite(differences)
        if not (
            np.fmax.reduce(differences) - np.fmin.reduce(differences) > _MILLISECOND_M / 2
        ).any():
            latest = len(known) - 1 - known[::-1].argmax(axis=0)
            before = np.take_along_axis(differences, latest[None], axis=0)[0]
            continue
        for e, difference in enumerate(differences[1:], part.start):
            change = (difference - before) / _MILLISECOND_M
            change = change[np.isfinite(change)]
            if np.count_nonzero(np.abs(change) > 0.5) > len(change) / 2:
                step = np.median(change)
                steps_ms[e] = np.rint(step) if abs(step - np.rint(step)) < 0.001 else 0
            before = np.where(
                np.isnan(difference), before + steps_ms[e] * _MILLISECOND_M, difference
            )
    phase_m += _MILLISECOND_M * steps_ms.cumsum()[:, None, None]
    return int(np.count_nonzero(steps_ms))


def _partners(signals: ChosenSignals) -> list[int]:
    """For each band, its system's first one; and for that, the one with most measurements."""
    counts = np.isfinite(signals.phase_m).sum(axis=(0, 1))
    systems = [BANDS[band].system for band in signals.bands]
    partners = []
    for m, system in enumerate(systems):
        first, *others = (i for i, other in enumerate(systems) if other == system)
        partners.append(first if m != first else max(others, key=lambda i: counts[i]))
    return partners


def _row_medians(values: Array) -> Array:
    """Each row's median, or NaN where it has under two values."""
    counts = np.isfinite(values).sum(axis=1)
    return np.where(counts > 1, np.sort(values)[np.arange(len(values)), counts // 2], np.nan)


def _code_drift_m(signals: ChosenSignals, m: int, partner: int) -> tuple[Array, bool]:
    """How far all codes of a band have moved against its phases, (E,), and whether that is much."""
    q2, phase_m = iono_factors(signals.bands), signals.phase_m
    iono_m = (phase_m[..., m] - phase_m[..., partner]) / (q2[partner] - q2[m])
    apart_m = signals.code_m[..., m] - phase_m[..., m] - 2 * q2[m] * iono_m
    slip = signals.slip[..., m] | signals.slip[..., partner]
    rows = np.flatnonzero(np.isfinite(apart_m).any(axis=1))
    steps = np.where(slip[rows[1:]], np.nan, np.diff(apart_m[rows], axis=0))
    middle, drift_m = _row_medians(steps), np.zeros(len(phase_m))
    steps -= middle[:, None]
    sizes = np.abs(steps[np.isfinite(steps)])
    if not len(sizes):
        return drift_m, False
    # The noise of means cancels in their sum, where that of medians would pile up.
    noise_m = MAD_TO_SIGMA * np.median(sizes)
    sound = np.abs(steps) <= 10 * noise_m
    mean = np.where(sound, steps, 0).sum(axis=1) / np.maximum(sound.sum(axis=1), 1)
    agreed = 2 * sound.sum(axis=1) > np.isfinite(steps).sum(axis=1)  # or else most have slipped
    drift_m[rows[1:]] = np.where(agreed, middle + mean, 0)
    drift_m = drift_m.cumsum()
    unbroken_m = np.where(sound, apart_m[rows[1:]] - drift_m[rows[1:], None], np.nan)
    change_m = _hourly_change_m(signals.gps_s[rows[1:]], drift_m[rows[1:]], unbroken_m)
    return drift_m, change_m > max(_LARGE_DRIFT_M, 4 * noise_m)


def _hourly_change_m(gps_s: Array, drift_m: Array, beside_m: Array) -> float:
    """The drift's largest change within an hour, between means that hide the noise.

    Rising and setting satellites make the drift wander. Those that stay, (E, K), correct that.
    """
    part_s = min(_PART_S, (gps_s[-1] - gps_s[0] + 1) / 4)
    parts = (gps_s - gps_s[0]) // part_s
    _, starts, counts = np.unique(parts, return_index=True, return_counts=True)
    means = np.add.reduceat(np.column_stack([drift_m, beside_m]), starts) / counts[:, None]
    changes = np.diff(means, axis=0, prepend=means[:1])
    path_m = np.cumsum(changes[:, 0] + np.nan_to_num(_row_medians(changes[:, 1:])))
    return max(float(np.ptp(path_m[i : i + _PARTS_AN_HOUR])) for i in range(len(path_m)))


def _mend_drift(signals: ChosenSignals) -> tuple[float, list[Note]]:
    """Put all codes and phases on the clock of the best band's code, which the time tags go by."""
    found = [_code_drift_m(signals, *pair) for pair in enumerate(_partners(signals))]
    drifting = [band for band, (_, much) in zip(signals.bands, found, strict=True) if much]
    if not drifting:
        return 0.0, []
    drifts_m = np.column_stack([drift_m for drift_m, _ in found])
    common_m = drifts_m[:, np.isfinite(signals.phase_m).sum(axis=(0, 1)).argmax(), None]
    signals.phase_m[...] += common_m[..., None]
    signals.code_m[...] += (common_m - drifts_m)[:, None]
    words = (
        f"code and phase drift apart on {', '.join(drifting)}, as if on two clocks. That drift"
        f" of {np.ptp(drifts_m, axis=0).max():,.1f} m in all is taken out"
    )
    apart_m = np.abs(np.diff(drifts_m - common_m, axis=0)).max(axis=1)
    walk_m = (apart_m / np.sqrt(np.diff(signals.gps_s))).max()
    return float(min(walk_m, 1000)), [Note(words, alarm=True)]


def _mend_band_offsets(signals: ChosenSignals) -> list[Note]:
    code_m, offsets = signals.code_m, []
    some = slice(None, None, 1 + len(code_m) // 500)
    for m, first in enumerate(_partners(signals)):
        apart_m = code_m[some, :, m] - code_m[some, :, first]
        if first > m or np.isnan(apart_m).all():
            continue
        if abs(offset_m := np.nanmedian(apart_m)) > _LARGE_OFFSET_M:
            code_m[..., m] -= offset_m
            offsets.append(f"{signals.bands[m]} {offset_m:+,.0f} m from {signals.bands[first]}")
    if not offsets:
        return []
    return [
        Note(f"large code biases between bands are taken out: {', '.join(offsets)}", alarm=True)
    ]
