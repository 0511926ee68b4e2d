"""Whether the parts of a static run agree, where no phases tie them together.

After a gap, new ambiguities take up a move of the antenna. A short part then has too little weight
to show in the residuals, and is outvoted. Solved by itself, it has a position of its own.
"""

import numpy as np

from kepler_support.core.constants import Array, memory_s
from kepler_support.core.notes import Note
from kepler_support.models import frames, timescale
from kepler_support.models.tables import sampling_s
from kepler_support.receiver.checking.faults import SURE, Run, doubt_of, thinned
from kepler_support.receiver.loading.movement import LEAST_MOVE_M
from kepler_support.results.collecting import RunCollector


def doubt_ends(run: Run, result: RunCollector, fix: bool | str) -> list[Note]:
    """If a part contradicts what came before it, widen σ to hold both, and say so."""
    if result.moving or result.catalogue.tuning.position_walk_m:
        return []
    for before, first in _breaks(result):
        trial = run(thinned(result.measurements[first:]), fix)
        if not trial.solved.any():
            continue
        earlier_m, earlier_m2 = result.position_at(before)
        later_m, later_m2 = trial.position_at(np.flatnonzero(trial.solved)[-1])
        apart_m = later_m - earlier_m
        sigmas = np.sqrt(apart_m @ np.linalg.solve(earlier_m2 + later_m2, apart_m))
        if sigmas < SURE or frames.length(apart_m) < LEAST_MOVE_M:
            continue
        # Rough air makes σ too small. Each part shows that by itself, whatever lies between them.
        parts = trial, run(thinned(result.measurements[:first]), False)
        if sigmas > SURE * max(doubt_of(part) for part in parts if part.solved.any()):
            result.doubt_m2 = result.doubt_m2 + np.outer(apart_m, apart_m)
            words = (
                f"solved by themselves, the epochs of {timescale.span_text(result.gps_s[first:])}"
                f" lie {frames.length(apart_m):.2f} m from those before, and σ is widened by that"
                " much. If the antenna was moved, solve the parts apart, or as moving"
            )
            return [Note(words, alarm=True)]
    return []


def _breaks(result: RunCollector) -> Array:
    """The solved epochs on both sides of the last break, the longest, and the first; (n, 2)."""
    given, solved = result.measurements, np.flatnonzero(result.solved)
    slip = given.slip | result.slipped
    has_two = (given.observed & ~slip).sum(axis=2, dtype=np.int8) >= 2  # bands that go on
    slips = (slip.any(axis=2) & ~has_two).cumsum(axis=0)[solved]
    heard, step_s = given.heard[solved], np.diff(result.gps_s[solved])
    carried = heard[:-1] & has_two[solved[1:]] & (slips[1:] == slips[:-1])
    is_forgotten = step_s > memory_s(sampling_s(result.gps_s))
    breaks = np.flatnonzero(is_forgotten | (carried.sum(axis=1) < 4))
    if len(breaks):
        breaks = np.unique([breaks[0], breaks[step_s[breaks].argmax()], breaks[-1]])[::-1]
    return np.column_stack([solved[breaks], solved[breaks + 1]])
