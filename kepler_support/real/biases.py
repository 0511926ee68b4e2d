"""Turns bias records into the b^k and β^k of Eq. (1)-(2), and sizes those that stay unknown."""

from collections.abc import Sequence

import numpy as np

from kepler_support.constants import Array, iono_factors
from kepler_support.formats.bias_sinex import Bias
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
    alike = [name for name in sorted(known) if any_mode and signal and name[:2] == signal[:2]]
    return known.get(signal, known[alike[0]] if alike else np.nan)


def tabulate(records: Sequence[Bias], signals: Signals) -> tuple[Biases, Array, Array]:
    """The biases, and the sizes of the code biases, (K, M), and group delays, (K,), left over.

    A band's tracking modes share one phase bias, and on Galileo nearly one code bias.
    """
    system, first_s, last_s = signals.satellites[0][0], signals.gps_s[0], signals.gps_s[-1]
    edges = {edge for bias in records for edge in (bias.start_gps_s, bias.end_gps_s)}
    starts_s = np.array([first_s, *sorted(edge for edge in edges if first_s < edge < last_s)])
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
    unknown = np.isnan(code_m).any(axis=0)
    sigma_m = np.vectorize(defaults.code_bias_sigma_m, [float])(
        np.array(signals.bands), signals.code_types
    )
    # Once some of a satellite's codes are corrected, the rest no longer share its group delay.
    corrected = np.isfinite(code_m).all(axis=0).any(axis=1)
    sigma_m[corrected] = defaults.LARGE_CODE_BIAS_M
    starts_s[0] = -np.inf
    delay_m = np.where(corrected, 0, defaults.GROUP_DELAY_M)
    return Biases(starts_s, code_m, phase_m), np.where(unknown, sigma_m, 0), delay_m
