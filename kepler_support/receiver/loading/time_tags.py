"""Finds gross faults of timing from the codes alone. The filter finds those below 50 ms or so."""

import numpy as np

from kepler_support.core.constants import LIGHT_SPEED_M_S, SYSTEMS, Array
from kepler_support.core.notes import Note
from kepler_support.models import code_position, timescale
from kepler_support.models.products import Products
from kepler_support.models.signal_path import TRAVEL_TIME_S

_EPOCHS = 40  # that stand for the file
_MISFIT_M = 15.0  # of sound codes it is a few metres, and a second's error makes it hundreds
_LARGE_OFFSET_M = 200.0  # between two systems' clocks
_NUDGE_S = 0.05


def align(
    products: Products, gps_s: Array, code_m: Array, phase_m: Array
) -> tuple[float, list[Note]]:
    """Put two systems on one clock, in place. Returns how far the time tags are ahead, in s."""
    useful = np.flatnonzero(np.isfinite(code_m).any(axis=2).sum(axis=1) >= 4)
    some = useful[:: 1 + len(useful) // _EPOCHS]
    if not len(some):
        return 0.0, []
    systems = [own for own in (~products.other_system, products.other_system) if own.any()]

    def shorten(own: Array, by_m: float, beside: str) -> Note:
        code_m[:, own] -= by_m
        phase_m[:, own] -= by_m
        name = SYSTEMS[products.satellites[own.argmax()][0]].name
        words = (
            f"a fault of timing: the {name} ranges are {1000 * by_m / LIGHT_SPEED_M_S:+,.3f} ms"
            f" off {beside}, and are moved back"
        )
        return Note(words, alarm=True)

    notes = []
    for own in systems:
        ranges_m = code_m[some][:, own]
        ranges_m = ranges_m[np.isfinite(ranges_m)]
        if len(ranges_m):
            excess_s = np.median(ranges_m) / LIGHT_SPEED_M_S - TRAVEL_TIME_S
            if abs(excess_s) > 0.5:  # no receiver lets its clock run that far
                excess_m = round(excess_s, 1) * LIGHT_SPEED_M_S
                notes.append(shorten(own, excess_m, "any satellite's distance"))
    ahead_s = _tags_ahead_s(products, gps_s[some], code_m[some])
    found = _fit(products, gps_s[some] - ahead_s, code_m[some])
    both = np.all([np.isfinite(found.residual_m[:, own]).any(axis=1) for own in systems], axis=0)
    both &= np.isfinite(found.clock_m)
    if len(systems) > 1 and both.any():
        clock_m, offset_m = np.median(found.clock_m[both]), np.median(found.offset_m[both])
        if abs(offset_m) > max(_LARGE_OFFSET_M, 10 * _misfit_m(found)):
            other = bool(abs(clock_m + offset_m) > abs(clock_m))  # the likelier one to be wrong
            excess_m = offset_m if other else -offset_m
            notes.append(shorten(systems[other], excess_m, "the other system's"))
            ahead_s = _tags_ahead_s(products, gps_s[some], code_m[some])
    if ahead_s:
        words = (
            f"a fault of timing: the time tags are {abs(ahead_s):g} s"
            f" {'ahead of' if ahead_s > 0 else 'behind'} the ranges, and are corrected"
        )
        if abs(ahead_s) == timescale.leap_seconds(gps_s[0]):
            words += ". Those are the leap seconds between UTC and GPS time"
        notes.append(Note(words, alarm=True))
    return ahead_s, notes


def _fit(products: Products, gps_s: Array, code_m: Array) -> code_position.CodePositions:
    range_m = code_position.satellite_ranges_m(products, gps_s, code_m)
    return code_position.code_positions(
        *products.orbits.states(gps_s), range_m, products.other_system, tags_lead=True
    )


def _misfit_m(found: code_position.CodePositions) -> float:
    """The typical residual, in epochs that have a satellite to spare."""
    residual_m = found.residual_m[np.isfinite(found.residual_m).sum(axis=1) > 4]
    return float(np.nanmedian(np.abs(residual_m))) if len(residual_m) else 0.0


def _tags_ahead_s(products: Products, gps_s: Array, code_m: Array) -> float:
    """The one shift of all tags, by Gauss-Newton; zero unless it removes most of the misfit."""
    found, ahead_s = _fit(products, gps_s, code_m), 0.0
    if (before_m := _misfit_m(found)) < _MISFIT_M:
        return 0.0
    for _ in range(10):
        nudged = _fit(products, gps_s - ahead_s - _NUDGE_S, code_m)
        slope = np.nan_to_num(nudged.residual_m - found.residual_m) / _NUDGE_S
        weight = (slope**2).sum(axis=1)
        sensitive = weight > 1
        if not sensitive.any():
            return 0.0
        pull = (slope * np.nan_to_num(found.residual_m)).sum(axis=1)
        step_s = float(np.median(pull[sensitive] / weight[sensitive]))
        ahead_s -= step_s
        found = _fit(products, gps_s - ahead_s, code_m)
        if abs(step_s) < 0.001:
            break
    if not 0 < _misfit_m(found) < min(before_m / 4, 2 * _MISFIT_M):
        return 0.0
    return float(round(ahead_s)) if abs(ahead_s - round(ahead_s)) < 0.03 else round(ahead_s, 3)
