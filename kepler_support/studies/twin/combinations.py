"""Combinations of codes and phases in which nothing is left but errors and constants."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

import kepler_ppp as kp
from kepler_support.core.constants import Array, BandName, iono_factors, memory_s
from kepler_support.models.tables import sampling_s
from kepler_support.records.measurements import Measurements, block_slices
from kepler_support.records.tuning import noise_growth


@dataclass(frozen=True)
class SystemSeries:
    """One system's K satellites. Its combinations draw on one pair of bands."""

    letter: str
    time_s: Array  # (E,)
    arcs: Array  # (E, K): the number of each unbroken arc; 0 where the pair is not tracked
    growth: Array  # (E, K): of real noise, from the zenith to the satellite's elevation
    direction: Array  # (E, K, 3), from the satellite to the receiver
    tropo_mapping: Array  # (E, K)
    phase_m: Array  # (E, K): pre-corrected, less the rough position, and free of the ionosphere
    code_m: Array  # (E, K): likewise
    shares: dict[BandName, float]  # of the pair's two bands in those
    code_errors_m: dict[BandName, Array]  # each (E, K): a code less the carrier


def breaks(gps_s: Array, tracked: Array, slip: Array) -> Array:
    """(E, K): numbers from 1 that rise at each slip, and after a gap that the filter forgets.

    As in the filter, a slip counts even if it is flagged while the signal is away.
    """
    seen_gps_s = np.maximum.accumulate(np.where(tracked, gps_s[:, None], -np.inf))
    starts = slip.copy()
    starts[1:] |= tracked[1:] & (gps_s[1:, None] - seen_gps_s[:-1] > memory_s(sampling_s(gps_s)))
    return np.asarray(1 + starts.cumsum(axis=0, dtype=np.int32))


def arcs(gps_s: Array, tracked: Array, slip: Array) -> Array:
    """(E, K): the number of each unbroken arc, and 0 where nothing is tracked."""
    return np.asarray(tracked * breaks(gps_s, tracked, slip))


def of_each_system(raw: Measurements, near_m: Array) -> list[SystemSeries]:
    observed, q2 = raw.observed, iono_factors(raw.bands)
    pairs = {}
    for letter in dict.fromkeys(raw.products.system.tolist()):
        if pair := _best_pair(observed[:, raw.products.system == letter], q2):
            pairs[letter] = pair

    phase_m, code_m, growth, mapping = np.full((4, *observed.shape[:2]), np.nan)
    direction = np.empty((*growth.shape, 3))
    windup_cycles = None
    for epochs in block_slices(len(raw)):  # all corrections of a long run would not fit the memory
        corrected = kp._precorrect(raw[epochs], near_m, windup_cycles, set())
        geometry, windup_cycles = corrected.geometry, corrected.windup_cycles[-1]
        direction[epochs], mapping[epochs] = geometry.direction, geometry.tropo_mapping
        growth[epochs] = noise_growth(geometry.elevation_rad)
        for letter, pair in pairs.items():
            own, shares = raw.products.system == letter, _iono_free(q2[pair])
            known_m = geometry.direction[:, own] @ near_m
            phase_m[epochs, own] = corrected.phase_m[:, own][..., pair] @ shares - known_m
            code_m[epochs, own] = corrected.code_m[:, own][..., pair] @ shares - known_m

    found = []
    for letter, pair in pairs.items():
        own = raw.products.system == letter
        tracked = np.isfinite(phase_m + code_m)[:, own]
        found.append(
            SystemSeries(
                letter,
                raw.time_s,
                arcs(raw.gps_s, tracked, raw.slip[:, own, pair[0]] | raw.slip[:, own, pair[1]]),
                growth[:, own],
                direction[:, own],
                mapping[:, own],
                phase_m[:, own],
                code_m[:, own],
                {raw.bands[m]: share for m, share in zip(pair, _iono_free(q2[pair]), strict=True)},
                _code_errors_m(raw, own, pair),
            )
        )
    return found


def _iono_free(q2: Array) -> Array:
    """The shares of two bands that keep the range, and cancel the ionosphere."""
    return np.asarray(np.array([q2[1], -q2[0]]) / (q2[1] - q2[0]))


def _best_pair(observed: Array, q2: Array) -> list[int]:
    """The two bands that are tracked most, and lie far apart. None, if no two go together."""
    best, most = [], 0.0
    for a, b in combinations(range(len(q2)), 2):
        if count := np.count_nonzero(observed[..., a] & observed[..., b]):
            merit = count / np.linalg.norm(_iono_free(q2[[a, b]]))
            if merit > most:
                best, most = [a, b], float(merit)
    return best


def _code_errors_m(raw: Measurements, own: Array, pair: list[int]) -> dict[BandName, Array]:
    """Each band's code less the range and the ionosphere, which phases give but for a constant."""
    q2, (a, b) = iono_factors(raw.bands), pair
    iono_m = (raw.phase_m[:, own, a] - raw.phase_m[:, own, b]) / (q2[b] - q2[a])
    range_m = raw.phase_m[:, own, a] + q2[a] * iono_m
    errors_m = {}
    for m, band in enumerate(raw.bands):
        if np.isfinite(code_m := raw.code_m[:, own, m]).any():
            errors_m[band] = code_m - range_m - q2[m] * iono_m
    return errors_m
