"""Prepares real measurements for the filter: slips, blunders, what is unusable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kepler_support.core.constants import MAD_TO_SIGMA, SYSTEMS, Array
from kepler_support.core.notes import Note
from kepler_support.models import attitude, code_position, frames, timescale
from kepler_support.models.products import Products
from kepler_support.models.signal_path import TRAVEL_TIME_S
from kepler_support.receiver.loading.satellite_count import SatelliteCount
from kepler_support.records.measurements import block_slices
from kepler_support.records.tuning import noise_growth

_BLOCK = 2048
_NEIGHBOURS = 21
_SMALLEST_SLIP_M = 0.03  # one cycle on both of two bands parts them by 5 cm or more


@dataclass(frozen=True)
class CodeSolution:
    """What a code-only solution says of E epochs. The rest are (E, K)."""

    position_m: Array  # (E, 3)
    clock_m: Array  # (E,), NaN where there is no solution
    no_product: Array
    blunder: Array
    inconsistent: Array  # (E,): the codes contradict each other, beyond a few blunders
    elevation_rad: Array
    turning: Array


def _running_median(values: Array, width: int, where: Array | slice = slice(None)) -> Array:
    windows = sliding_window_view(np.pad(values, width // 2, "reflect"), width)[where]
    return np.asarray(np.sort(windows)[:, width // 2])


def geometry_free_slips(gps_s: Array, phase_m: Array) -> Array:
    """(E, K): where the difference of two bands' phases leaves the ionosphere's trend.

    This finds equal slips on all bands, which the filter could take for ionosphere.
    """
    slips = np.zeros(phase_m.shape[:2], bool)
    held = np.asarray(np.isfinite(phase_m).any(axis=0))
    for k, m in np.argwhere(held & (held.cumsum(axis=1) > 1)):
        difference = phase_m[:, k, held[k].argmax()] - phase_m[:, k, m]
        seen = np.flatnonzero(np.isfinite(difference))
        if len(seen) > 5:
            change, step_s = np.diff(difference[seen]), np.diff(gps_s[seen])
            surprise = np.abs(change - step_s * _running_median(change / step_s, 5))
            large = surprise > _SMALLEST_SLIP_M
            spread = MAD_TO_SIGMA * _running_median(surprise, 31, large)
            slips[seen[1:][large], k] |= surprise[large] > 8 * spread
    return slips


def code_scatter_m(code_m: Array, phase_m: Array, elevation_rad: Array) -> float:
    """One band's code noise at the zenith, from how code minus phase changes between epochs."""
    steps = np.diff(code_m - phase_m, axis=0) / noise_growth(elevation_rad[1:])
    steps = np.abs(steps[np.isfinite(steps)])
    return float(MAD_TO_SIGMA * np.median(steps) / np.sqrt(2)) if len(steps) > 20 else 0.0


def _robust_positions(
    satellite_m: Array, velocity: Array, range_m: Array, other_system: Array
) -> tuple[Array, Array, Array]:
    """Positions, clocks, and the ranges that had to go before the rest agreed."""
    position_m, clock_m = np.full((len(range_m), 3), np.nan), np.full(len(range_m), np.nan)
    blunder = np.zeros(range_m.shape, bool)
    todo = np.arange(len(range_m))
    for _ in range(4):
        ranges = np.where(blunder, np.nan, range_m)[todo]
        found = code_position.code_positions(
            satellite_m[todo], velocity[todo], ranges, other_system, tags_lead=True
        )
        size = np.nan_to_num(np.abs(found.residual_m))
        good = size.max(axis=1) < code_position.GROSS_ERROR_M
        position_m[todo[good]], clock_m[todo[good]] = found.position_m[good], found.clock_m[good]
        again = ~good & (np.isfinite(found.residual_m).sum(axis=1) > 5)
        todo = todo[again]
        if not len(todo):
            break
        blunder[todo, size[again].argmax(axis=1)] = True
    return position_m, clock_m, blunder


def _solve_codes(
    products: Products, gps_s: Array, code_m: Array, blocks: Sequence[str]
) -> CodeSolution:
    """Solve each epoch by its codes. `blocks` tells the satellites that yaw freely in eclipse."""
    yaws_in_shadow = np.array([block in ("BLOCK II", "BLOCK IIA", "BLOCK IIF") for block in blocks])
    parts = []
    for part in block_slices(len(gps_s), _BLOCK):
        when_s = gps_s[part]
        range_m = code_position.satellite_ranges_m(products, when_s, code_m[part])
        satellite_m, velocity = products.orbits.states(when_s)
        position_m, clock_m, blunder = _robust_positions(
            satellite_m, velocity, range_m, products.other_system
        )
        no_product = np.isnan(
            satellite_m[..., 0] + products.clock_offsets_s(when_s - TRAVEL_TIME_S)
        )
        up = frames.local_axes(np.nan_to_num(position_m))[:, None, 2]
        elevation = np.arcsin(frames.dot(frames.unit(satellite_m - position_m[:, None]), up))
        sun_m = timescale.sun_and_moon_m(when_s)[0][:, None]
        turning = attitude.off_nominal(satellite_m, velocity, sun_m, yaws_in_shadow)
        count = np.isfinite(range_m + satellite_m[..., 0]).sum(axis=1)
        inconsistent = (count > 4) & (np.isnan(clock_m) | (3 * blunder.sum(axis=1) > count))
        parts.append((position_m, clock_m, no_product, blunder, inconsistent, elevation, turning))
    found = CodeSolution(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    # Amid such epochs, one that seems sound has had luck, or no satellite to spare.
    found.inconsistent[...] |= _running_median(found.inconsistent, _NEIGHBOURS)
    found.position_m[found.inconsistent] = found.clock_m[found.inconsistent] = np.nan
    return found


def _solve_sound_systems(
    products: Products, gps_s: Array, code_m: Array, blocks: Sequence[str]
) -> tuple[CodeSolution, list[Note]]:
    """Solve the codes, and blank those of a system that spoils most epochs the other can solve."""
    code_solution = _solve_codes(products, gps_s, code_m, blocks)
    solved = np.isfinite(code_solution.clock_m).sum()
    if not products.other_system.any() or 2 * solved > len(gps_s):
        return code_solution, []
    systems = products.other_system, ~products.other_system
    alone = [
        _solve_codes(products, gps_s, np.where(spoilt[:, None], np.nan, code_m), blocks)
        for spoilt in systems
    ]
    counts = [np.isfinite(one.clock_m).sum() for one in alone]
    best = int(np.argmax(counts))
    if counts[best] <= 2 * solved:
        return code_solution, []
    code_m[:, systems[best]] = np.nan
    name = SYSTEMS[products.satellites[systems[best].argmax()][0]].name
    words = f"{name} is left out: its codes disagree with the orbits and the other system"
    return alone[best], [Note(words, alarm=True)]


def _unsolved_notes(gps_s: Array, lost: Array, inconsistent: Array) -> list[Note]:
    def these(epochs: Array) -> str:
        span = timescale.span_text(gps_s[epochs])
        return f"{epochs.sum()} of {len(epochs)} epochs, within {span}, cannot be solved"

    notes = []
    if inconsistent.any():
        words = f"{these(inconsistent)}: their codes disagree with the time tags, orbits or clocks"
        notes.append(Note(words, alarm=bool(inconsistent.mean() > 0.05)))
    if (few := lost & ~inconsistent).any():
        words = f"{these(few)}: they lack four satellites with an orbit, a clock and a code"
        notes.append(Note(words))
    return notes


def clean(
    products: Products, gps_s: Array, code_m: Array, phase_m: Array, mask_deg: float,
    blocks: Sequence[str], satellite_count: SatelliteCount,
) -> tuple[CodeSolution, list[Note]]:  # fmt: skip
    """Blank the measurements that cannot be used, in place, and say which."""
    code_solution, notes = _solve_sound_systems(products, gps_s, code_m, blocks)
    lost = np.isnan(code_solution.clock_m)
    low = code_solution.elevation_rad < np.radians(mask_deg)
    satellite_count.keep(
        ~code_solution.no_product,
        "have their orbit and clock at that time",
        f"give products that cover {timescale.span_text(gps_s)}",
    )
    satellite_count.keep(
        ~lost[:, None] & ~code_solution.blunder,
        "have codes that agree with the orbits and clocks",
        "check that the file's dates are right, and that its codes are in metres",
    )
    if lost.all():
        raise ValueError(satellite_count.shortage)
    satellite_count.keep(~low, f"stand above {mask_deg:g}°", "lower elevation_mask_deg")
    satellite_count.keep(
        ~code_solution.turning, "are not in an eclipse turn", "observe longer, or load both systems"
    )
    if satellite_count.shortage:
        notes.append(Note(f"no epoch can be solved: {satellite_count.shortage}"))
    elif lost.any():
        notes += _unsolved_notes(gps_s, lost, code_solution.inconsistent)
    present = np.isfinite(code_m).any(axis=2) & ~low & ~lost[:, None]
    for reason, mask in [
        ("in gaps of their orbit or clock", code_solution.no_product),
        ("where their code is grossly wrong", code_solution.blunder),
        ("during eclipse turns", code_solution.turning),
    ]:
        names = np.array(products.satellites)[(mask & present).any(axis=0)].tolist()
        if names:
            notes.append(Note(f"left out {reason}: {', '.join(names)}"))
        present &= ~mask
    code_m[~present] = phase_m[~present] = np.nan
    return code_solution, notes
