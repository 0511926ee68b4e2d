"""Finds the epochs that a lost block of lines has filled up with a later epoch's records.

A block that runs from within one epoch to the same place in another leaves well-formed text.
Only the ranges show it: those after the loss continue the epochs beyond the gap.
"""

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.formats import epoch_order

CAUSE = "the epoch before a gap holds the records of a later one"
_ONE_STEP_ON = {2: [2, -1], 3: [3, -3, 1]}  # weights of a line and a parabola, nearest value first
_LEFT_OUT = {2: 0.25, 3: 5e-5}  # by those: a range's largest acceleration (m/s²) and jerk (m/s³)
_NOISE_M = 20.0  # of a predicted code
_APART = 5  # times their error; two predictions that are closer tell nothing
_SLACK = 0.05  # of the distance between the predictions, for the receiver's clock and motion
_EXPLAINED = 0.75  # a jump of the clock, or a turn, leaves most ranges near neither prediction


def spliced(times_s: Array, epoch: Array, satellite: Array, values: dict[str, Array]) -> Array:
    """(E,): which epochs hold a later one's ranges, from the N records of `Observations`."""
    found = np.zeros(len(times_s), bool)
    followed = epoch_order.followed_in_step(times_s)
    if followed.all():
        return found
    ranges_m = _ranges_m(len(times_s), epoch, satellite, values)
    in_step = followed & (np.diff(times_s, append=np.inf) > 0)
    for e in np.flatnonzero(~followed):
        before = _leading(in_step[:e][::-1][:3])
        after = 1 + _leading(in_step[e + 1 : -1][:2])
        if (fewest := min(before, after)) < 2:
            continue
        own_m = _ONE_STEP_ON[before] @ ranges_m[e - before : e][::-1]
        later_m = _ONE_STEP_ON[after] @ ranges_m[e + 1 : e + 1 + after]
        error_m = _NOISE_M + _LEFT_OUT[fewest] * (times_s[e] - times_s[e - 1]) ** fewest
        found[e] = _holds_later_ranges(ranges_m[e], own_m, later_m, error_m)
    return found


def _ranges_m(epochs: int, epoch: Array, satellite: Array, values: dict[str, Array]) -> Array:
    """(E, K): each record's first code."""
    first_m = np.full(len(epoch), np.nan)
    for name in sorted(values):
        if name[0] == "C":
            first_m = np.where(np.isnan(first_m), values[name], first_m)
    satellites, column = np.unique(satellite, return_inverse=True)
    ranges_m = np.full((epochs, len(satellites)), np.nan)
    ranges_m[epoch, column] = first_m
    return ranges_m


def _leading(flags: Array) -> int:
    """How many are true before the first that is not."""
    return int(np.logical_and.accumulate(flags).sum())


def _holds_later_ranges(ranges_m: Array, own_m: Array, later_m: Array, error_m: float) -> bool:
    """Whether some ranges, (K,), are those predicted for the gap's last epoch, not their own."""
    apart_m = np.abs(later_m - own_m)
    telling = (apart_m > _APART * error_m) & np.isfinite(ranges_m)
    limit_m = error_m + _SLACK * apart_m
    is_own = telling & (np.abs(ranges_m - own_m) < limit_m)
    is_later = telling & (np.abs(ranges_m - later_m) < limit_m)
    return bool(is_later.any() and (is_own | is_later).sum() >= _EXPLAINED * telling.sum())
