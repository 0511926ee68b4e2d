"""Turns bias records into the b^k and β^k of Eq. (1)-(2), and sizes those that stay unknown."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from kepler_support.core.constants import (
    BANDS,
    SYSTEMS,
    Array,
    group_delay_factors,
    iono_factors,
    wavelengths_m,
)
from kepler_support.core.notes import Note
from kepler_support.formats.bias_sinex import Bias
from kepler_support.models import timescale
from kepler_support.models.products import Biases
from kepler_support.receiver.loading import defaults
from kepler_support.receiver.loading.product_files import Tables
from kepler_support.receiver.loading.signals import ChosenSignals

_DOWNWARDS = 0.985  # the mean cosine of the angle at which a satellite sees a station


def _specific(records: Sequence[Bias], system: str) -> dict[str, float]:
    """One satellite's bias for each signal at one time, differential ones resolved."""
    known = {bias.signal: bias.value_m for bias in records if not bias.other}
    links = [bias for bias in records if bias.other]
    q2 = iono_factors(SYSTEMS[system].clock_bands)[1]
    known = _spread(known, links)
    for first, second in SYSTEMS[system].clock_codes:
        relative = _spread({first: 0.0}, links)
        if first not in known and second in relative:
            shift = relative[second] / (q2 - 1)  # so that their ionosphere-free bias is zero
            known = {signal: value + shift for signal, value in relative.items()} | known
    return known


def _spread(known: dict[str, float], links: Sequence[Bias]) -> dict[str, float]:
    """Follow differential biases from the known signals to all that they reach."""
    known, count = dict(known), -1
    while count < len(known):
        count = len(known)
        for link in links:
            if link.signal in known:
                known.setdefault(link.other, known[link.signal] - link.value_m)
            elif link.other in known:
                known[link.signal] = known[link.other] + link.value_m
    return known


def _lookup(known: dict[str, float], signal: str, any_mode: bool) -> float:
    if any_mode:
        alike = [name for name in sorted(known) if name[:2] == signal[:2]]
    else:  # P, Y and W are three ways to track one code
        alike = [signal[:2] + mode for mode in "WPY" if signal.endswith(("W", "P", "Y"))]
    return next((known[name] for name in (signal, *alike) if name in known), np.nan)


def _fill_from_neighbours(table_m: Array) -> Array:
    """Fill spans that lack a bias from the one before, or else after; return which were filled."""
    lacking = np.isnan(table_m)
    for spans in table_m, table_m[::-1]:
        for before, row in pairwise(spans):
            np.copyto(row, before, where=np.isnan(row))
    return np.asarray(lacking & np.isfinite(table_m))


def _missing_notes(
    biases: Biases, held: Array, signals: ChosenSignals, estimated: Array
) -> list[Note]:
    """Notes on the biases that are lacking. A gap of a second, as before midnight, gets none."""
    long = np.diff(biases.starts_gps_s, append=np.inf) > 1
    seen = np.isfinite(signals.code_m)
    uncovered: Array = (held & long[:, None, None])[biases.span(signals.gps_s)] & seen
    names = np.array(signals.satellites)[uncovered.any(axis=(0, 2))]
    notes = []
    if uncovered.any():
        words = (
            f"the biases of {', '.join(names)} are missing within"
            f" {timescale.span_text(signals.gps_s[uncovered.any(axis=(1, 2))])};"
            " earlier or later ones are used there, and their ambiguities are not fixed"
        )
        notes.append(Note(words))
    lacking = signals.code_types[estimated & seen.any(axis=0)]
    if len(lacking):
        types = ", ".join(np.unique(lacking))
        notes.append(Note(f"the bias files lack {types} for some satellites; those are estimated"))
    return notes


def _current(
    records: Sequence[Bias], system: str, heights_m: Mapping[str, float]
) -> dict[str, float]:
    """One satellite's biases at one time, for a model with each band's antenna offset.

    Older products took the ionosphere-free offset for all bands, and left the rest in the biases.
    """
    pair = SYSTEMS[system].clock_bands
    q2 = iono_factors(pair)[1]
    free_m = (q2 * heights_m[pair[0]] - heights_m[pair[1]]) / (q2 - 1)
    shift_m = {BANDS[band].digit: _DOWNWARDS * (z_m - free_m) for band, z_m in heights_m.items()}
    given = [bias for bias in records if bias.signal != "WL"]
    known = _specific(given, system)
    if not all(bias.by_band for bias in given):
        known = {signal: value + shift_m.get(signal[1], 0) for signal, value in known.items()}
    for lane in (bias for bias in records if bias.signal == "WL"):
        f1, f2 = (BANDS[band].frequency_hz for band in pair)
        lanes_m = lane.value_m * np.array([f2, f1]) / (f1 - f2) * wavelengths_m(pair)
        for codes in SYSTEMS[system].clock_codes:
            for code, lane_m in zip(codes, lanes_m, strict=True):
                # Any bias of the clock's own codes looks like ionosphere, as the phase must then.
                delay_m = known.setdefault(code, shift_m[code[1]]) - shift_m[code[1]]
                known[f"L{code[1:]}"] = lane_m + shift_m[code[1]] - delay_m
    return known


def _nearest_code(known: dict[str, float], signal: str) -> float:
    """The bias of another tracking mode, or of another part of Galileo's one E5 signal."""
    found = _lookup(known, signal, True)
    return _lookup(known, "C5Q", True) if np.isnan(found) and signal[1:2] in ("7", "8") else found


def tabulate(
    tables: Tables, signals: ChosenSignals, heights_m: Mapping[str, Mapping[str, float]]
) -> tuple[Biases, Array, Array, list[Note]]:
    """The biases, and the sizes of the code biases and group delays that are left, each (K, M).

    A band's tracking modes share one phase bias, and on Galileo nearly one code bias.
    `heights_m` has each satellite's antenna offset towards the Earth, on each band.
    """
    first_s, last_s = signals.gps_s[[0, -1]]
    records: dict[str, list[Bias]] = {}
    for bias in tables.biases + tables.wide_lanes:
        records.setdefault(bias.satellite, []).append(bias)
    edges = {edge for own in records.values() for b in own for edge in (b.start_gps_s, b.end_gps_s)}
    starts_s = np.array([first_s, *sorted(edge for edge in edges if first_s < edge <= last_s)])
    exact_m, code_m, phase_m = np.full((3, len(starts_s), *signals.code_types.shape), np.nan)
    for k, name in enumerate(signals.satellites):
        valid: list[list[Bias]] = [[] for _ in starts_s]
        for bias in records.get(name, []) if name in heights_m else []:
            for span in range(*np.searchsorted(starts_s, [bias.start_gps_s, bias.end_gps_s])):
                valid[span].append(bias)
        for span, current in enumerate(valid):
            known = _current(current, name[0], heights_m[name]) if current else {}
            # The format's bias adds to a measurement, and that of Eq. (1)-(2) subtracts.
            exact_m[span, k] = [-_lookup(known, t, name[0] == "E") for t in signals.code_types[k]]
            code_m[span, k] = [-_nearest_code(known, t) for t in signals.code_types[k]]
            phase_m[span, k] = [-_lookup(known, t, True) for t in signals.phase_types[k]]
    starts_s[0] = -np.inf
    code_m = np.where(np.isnan(exact_m), code_m, exact_m)
    exact = np.isfinite(exact_m).any(axis=0)
    corrected = exact.any(axis=1, keepdims=True)
    code_held = _fill_from_neighbours(code_m)
    phase_held = _fill_from_neighbours(phase_m)
    unfit = phase_held | ~signals.whole | (not tables.belong_together)
    biases = Biases(starts_s, code_m, phase_m, unfit)
    estimated = ~exact & corrected & bool(tables.biases)
    notes = _missing_notes(biases, code_held | phase_held, signals, estimated) if records else []
    bands = signals.bands
    sigma_m = np.vectorize(defaults.code_bias_sigma_m, [float])(np.array(bands), signals.code_types)
    sigma_m[corrected & np.isnan(code_m[0])] = defaults.LARGE_CODE_BIAS_M
    # Once the clock's codes are corrected, what is left of the group delay passes for ionosphere.
    delay = group_delay_factors(bands) - corrected * iono_factors(bands)
    delay_m = defaults.GROUP_DELAY_M * delay
    return biases, np.where(exact, 0, sigma_m), np.where(exact, 0, delay_m), notes
