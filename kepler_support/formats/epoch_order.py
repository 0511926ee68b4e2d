"""Tells which records and time stamps cannot be trusted, from the order that they stand in."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kepler_support.core.constants import Array
from kepler_support.formats.lines import Lines

OUT_OF_SEQUENCE = "the time is out of sequence with its neighbours"
_FAR_STEPS = 10
_JITTER_S = 0.02  # of receivers that let their clocks run free


def own_records(
    lines: Lines, first: int, rows: list[str], names: list[str], count: int
) -> tuple[list[int], list[int]]:
    """Which of the rows after an epoch line surely belong to it, and which are in doubt.

    The rows start at line `first`, and should be `count` records. `names` has each row's
    satellite, or "" if it is no record. Those in doubt belong to the epoch unless an epoch line
    is lost among them, which `followed_in_step` tells.
    """
    seen, at = set(), []
    for i, row in enumerate(rows):
        if not names[i]:
            lines.stray(row, first + i)
        elif row in seen:
            lines.flaw("the line comes twice", first + i)
        if row.strip() and not (names[i] and row in seen):
            at.append(i)
        seen.add(row)
    records = [i for i in at if names[i]]
    times = Counter(names[i] for i in records)
    repeats = len(records) - len(times)
    if len(at) == len(records) == len(times) == count:
        return records, []

    sure: dict[str, int] = {}
    for i in at[:count]:
        if not names[i] or names[i] in sure:
            break
        sure[names[i]] = i
    # A damaged line shows where the epoch may end. Without one, a satellite that does not come
    # again may be the next epoch's first.
    if len(sure) == len(at) or names[at[len(sure)]]:
        if len(sure) < count or repeats < min(2, count):
            sure = {}
        while sure and times[next(reversed(sure))] == 1:
            sure.popitem()
    if repeats == 1 and count > 1:  # a record from elsewhere, and no telling which
        sure = {name: i for name, i in sure.items() if times[name] == 1}
    single = [i for i in records if times[names[i]] == 1 and names[i] not in sure]
    doubtful = single if repeats < 2 and len(times) <= count else []
    left_out = sorted({*records} - {*sure.values(), *doubtful})
    cause = f"an epoch of {count} satellites has {len(records)} records"
    if twice := [name for name, number in times.items() if number > 1]:
        more = f" and {len(twice) - 1} more" if len(twice) > 1 else ""
        cause = f"an epoch of {count} satellites lists {twice[0]}{more} twice, with other values"
    elif len(records) == count:
        cause = f"an epoch of {count} satellites has other lines among its records"
    if left_out:
        lines.flaw(cause, first + left_out[0], len(left_out))
    elif len(at) < count:
        lines.flaw(cause, first - 1)
    return list(sure.values()), doubtful


def _step_s(times_s: Array) -> float:
    steps_s = np.abs(np.diff(times_s))
    steps_s = np.sort(steps_s[steps_s > 0])
    return float(steps_s[(len(steps_s) - 1) // 2]) if len(steps_s) else 0.0


def followed_in_step(times_s: Array) -> Array:
    """(E,): whether no epoch is missing after each. The last counts as followed."""
    steps_s = np.diff(times_s, append=times_s[-1:])
    return np.asarray((steps_s >= 0) & (steps_s <= 1.5 * _step_s(times_s)))


def out_of_sequence(times_s: Array, trusted_s: Sequence[float] | Array) -> Array:
    """(E,): the stamps that must be damaged.

    A lone first or last one may also lie beyond a true gap. It stays if it is in `trusted_s`.
    """
    odd, steps_s, step_s = np.zeros(len(times_s), bool), np.diff(times_s), _step_s(times_s)
    regular = np.abs(steps_s - step_s) < _JITTER_S
    if len(times_s) < 4 or regular.all() or np.mean(steps_s >= 0) < 0.6:
        return odd
    middle_s = np.median(sliding_window_view(np.pad(times_s, 3, "edge"), 7), axis=1)
    odd = np.abs(times_s - middle_s) > _FAR_STEPS * step_s
    if even := (~regular).sum() <= max(0.2 * len(regular), 2) < regular.sum():
        one_place = np.abs(times_s[2:] - times_s[:-2] - 2 * step_s) < _JITTER_S
        odd[1:-1] |= one_place & ~regular[1:] & ~regular[:-1]
    if len(kept := np.flatnonzero(~odd)) > 2:
        for end, (a, b) in (kept[0], kept[:2]), (kept[-1], kept[-2:]):
            apart_s = times_s[b] - times_s[a]
            off_grid = abs(apart_s - step_s * max(round(apart_s / step_s), 0)) > _JITTER_S
            if abs(apart_s) > (_FAR_STEPS + b - a) * step_s or (even and off_grid):
                odd[end] = not (np.abs(np.asarray(trusted_s) - times_s[end]) < _JITTER_S).any()
    return np.asarray(odd)


def unusual(widths: Array) -> Array:
    """Where nearly all numbers have one width, the others have lost or gained a character."""
    counts = np.bincount(widths, minlength=1)
    return np.asarray((widths != counts.argmax()) & (counts.max() >= 0.9 * len(widths)))
