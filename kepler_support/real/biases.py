"""Turns bias records into the b^k and β^k of Eq. (1)-(2), and sizes those that stay unknown."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kepler_support.constants import Array, iono_factors
from kepler_support.formats import text
from kepler_support.formats.bias_sinex import Bias
from kepler_support.models import timescale
from kepler_support.models.products import Biases
from kepler_support.real import defaults
from kepler_support.real.signals import Signals

# The codes whose ionosphere-free combination the clock products refer to, and their bands.
_CLOCK_CODES = {
    "G": ([("C1W", "C2W")], ("L1", "L2")),
    "E": ([("C1C", "C5Q"), ("C1X", "C5X")], ("E1", "E5a")),
}


def _specific(records: Sequence[Bias], system: str) -> dict[str, float]:
    """One satellite's bias for each signal at one time, differential ones resolved."""
    known = {bias.signal: bias.value_m for bias in records if not bias.other}
    links = [bias for bias in records if bias.other]
    pairs, bands = _CLOCK_CODES[system]
    q2 = iono_factors(bands)[1]
    known = _spread(known, links)
    for first, second in pairs:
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


def _hold(table_m: Array) -> Array:
    """Fill spans that lack a bias from the one before, or else the one after. Which were filled."""
    lacking = np.isnan(table_m)
    for spans in table_m, table_m[::-1]:
        for before, row in pairwise(spans):
            np.copyto(row, before, where=np.isnan(row))
    return np.asarray(lacking & np.isfinite(table_m))


def _report(biases: Biases, held: Array, signals: Signals) -> None:
    """Daily files may end a second before midnight, which is no gap worth a warning."""
    long = np.diff(biases.starts_gps_s, append=np.inf) > 1
    seen = np.isfinite(signals.code_m)
    uncovered: Array = (held & long[:, None, None])[biases.span(signals.gps_s)] & seen
    names = np.array(signals.satellites)[uncovered.any(axis=(0, 2))]
    if uncovered.any():
        text.warn(
            f"the biases of {', '.join(names)} are missing within"
            f" {timescale.span_text(signals.gps_s[uncovered.any(axis=(1, 2))])};"
            " earlier or later ones are used there, and their ambiguities are not fixed"
        )
    known = np.isfinite(biases.code_m).all(axis=0)
    lacking = signals.code_types[~known & np.any(known, axis=1, keepdims=True) & seen.any(axis=0)]
    if len(lacking):
        types = ", ".join(np.unique(lacking))
        text.warn(f"the bias files lack {types} for some satellites; those are estimated")


def tabulate(records: Sequence[Bias], signals: Signals) -> tuple[Biases, Array, Array]:
    """The biases, and the sizes of the code biases, (K, M), and group delays, (K,), left over.

    A band's tracking modes share one phase bias, and on Galileo nearly one code bias.
    """
    system, first_s, last_s = signals.satellites[0][0], signals.gps_s[0], signals.gps_s[-1]
    edges = {edge for bias in records for edge in (bias.start_gps_s, bias.end_gps_s)}
    starts_s = np.array([first_s, *sorted(edge for edge in edges if first_s < edge <= last_s)])
    code_m, phase_m = np.full((2, len(starts_s), *signals.code_types.shape), np.nan)
    for k, name in enumerate(signals.satellites):
        valid: list[list[Bias]] = [[] for _ in starts_s]
        for bias in records:
            if bias.satellite == name:
                for span in range(*np.searchsorted(starts_s, [bias.start_gps_s, bias.end_gps_s])):
                    valid[span].append(bias)
        for span, current in enumerate(valid):
            known = _specific(current, system)
            # The format's bias adds to a measurement, and that of Eq. (1)-(2) subtracts.
            code_m[span, k] = [-_lookup(known, t, system == "E") for t in signals.code_types[k]]
            phase_m[span, k] = [-_lookup(known, t, True) for t in signals.phase_types[k]]
    starts_s[0] = -np.inf
    code_held, phase_held = _hold(code_m), _hold(phase_m)
    biases = Biases(starts_s, code_m, phase_m, phase_held)
    if records:
        _report(biases, code_held | phase_held, signals)
    unknown = np.isnan(code_m).any(axis=0)
    sigma_m = np.vectorize(defaults.code_bias_sigma_m, [float])(
        np.array(signals.bands), signals.code_types
    )
    # Once some of a satellite's codes are corrected, the rest no longer share its group delay.
    corrected = np.isfinite(code_m).all(axis=0).any(axis=1)
    sigma_m[corrected] = defaults.LARGE_CODE_BIAS_M
    delay_m = np.where(corrected, 0, defaults.GROUP_DELAY_M)
    return biases, np.where(unknown, sigma_m, 0), delay_m
