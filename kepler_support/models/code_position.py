"""A rough position from the codes alone, for the models to be evaluated at."""

from dataclasses import dataclass

import numpy as np

from kepler_support.constants import LIGHT_SPEED_M_S, Array, iono_factors
from kepler_support.models import atmosphere, frames
from kepler_support.models.products import Products
from kepler_support.models.signal_path import TRAVEL_TIME_S, at_transmission

GROSS_ERROR_M = 100.0
_ZENITH_DELAY_M = 2.4
_IONO_OVER_CODE_ERROR = 10.0


@dataclass(frozen=True)
class CodePositions:
    position_m: Array  # (E, 3), NaN where there are under four satellites
    clock_m: Array  # (E,)
    residual_m: Array  # (E, K), scaled to equal spread; NaN for satellites not used


def satellite_ranges_m(products: Products, gps_s: Array, code_m: Array) -> Array:
    """(E, K): the bands merged so that most of the ionosphere cancels, less satellite clocks."""
    present = np.isfinite(code_m)
    factor = iono_factors(products.bands) * present
    share = factor.sum(-1) / (_IONO_OVER_CODE_ERROR**-2 + (factor**2).sum(-1))
    weight = present - factor * share[..., None]
    total = np.where(present.any(-1), weight.sum(-1), np.nan)
    merged = (weight * np.where(present, code_m, 0)).sum(-1) / total
    return np.asarray(merged + LIGHT_SPEED_M_S * products.clock_offsets_s(gps_s - TRAVEL_TIME_S))


def code_positions(
    products: Products, gps_s: Array, range_m: Array, tags_lead: bool = False
) -> CodePositions:
    """Iterate each epoch's position and clock from the Earth's centre.

    With `tags_lead`, the time tags are readings of the clock that is being estimated.
    """
    satellite_m, velocity = products.orbits.states(gps_s)
    used = np.isfinite(range_m) & np.isfinite(satellite_m[..., 0])
    used &= used.sum(axis=1, keepdims=True) >= 4
    x = np.zeros((len(gps_s), 4))
    for iteration in range(12):
        receiver_m = x[:, None, :3]
        early_s = np.clip(x[:, 3:] / LIGHT_SPEED_M_S, -1, 1) * tags_lead
        sent, _ = at_transmission(satellite_m, velocity, receiver_m, early_s)
        direction = frames.unit(receiver_m - sent)
        misfit = range_m - frames.length(receiver_m - sent) - x[:, 3:]
        if iteration >= 3:
            sine = np.clip(-frames.dot(direction, frames.unit(receiver_m + 1.0)), 0, 1)
            misfit -= _ZENITH_DELAY_M * atmosphere.tropo_mapping(np.arcsin(sine))
        H = np.where(used[..., None], np.dstack([direction, np.ones_like(misfit)]), 0)
        gain = np.linalg.solve(H.swapaxes(1, 2) @ H + 1e-9 * np.eye(4), H.swapaxes(1, 2))
        step = np.einsum("eik,ek->ei", gain, np.where(used, misfit, 0))
        x += np.clip(step, -1e8, 1e8)
        if iteration >= 3 and np.abs(step).max() < 1:
            break
    redundancy = np.maximum(1 - np.einsum("eki,eik->ek", H, gain), 1e-3)
    residual_m = (misfit - np.einsum("eki,ei->ek", H, step)) / np.sqrt(redundancy)
    x[~used.any(axis=1) | (np.abs(step).max(axis=1) >= 1)] = np.nan
    return CodePositions(x[:, :3], x[:, 3], np.where(used, residual_m, np.nan))


def fill_gaps(gps_s: Array, values: Array) -> Array:
    """Replace the NaN rows of (E, n) values by interpolation in time."""
    known = np.isfinite(values).all(axis=1)
    return np.stack([np.interp(gps_s, gps_s[known], column[known]) for column in values.T], axis=1)
