"""A rough position from the codes alone, for the models to be evaluated at."""

from dataclasses import dataclass

import numpy as np

from kepler_support.core.constants import EARTH_RADIUS_M, LIGHT_SPEED_M_S, Array, iono_factors
from kepler_support.models import atmosphere, frames
from kepler_support.models.products import Products
from kepler_support.models.signal_path import MANY_SATELLITES, TRAVEL_TIME_S, at_transmission

GROSS_ERROR_M = 100.0
_SAME_PLACE_M = 100.0
_FLAT_M = 1000.0
_ZENITH_DELAY_M = 2.4
_IONO_OVER_CODE_ERROR = 10.0


@dataclass(frozen=True)
class CodePositions:
    position_m: Array  # (E, 3), NaN where there are under four satellites
    clock_m: Array  # (E,)
    residual_m: Array  # (E, K), scaled to equal spread; NaN for satellites not used
    offset_m: Array  # (E,): of the other system's clock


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
    satellite_m: Array,
    velocity: Array,
    range_m: Array,
    other_system: Array,
    tags_lead: bool = False,
    start_m: Array | None = None,
) -> CodePositions:
    """Iterate each epoch's position and clock from `start_m`, or the ground below its satellites.

    From the Earth's centre, low orbits would lead to the position's mirror image above them.
    The satellites of the `other_system`, (K,), have a clock offset of their own.
    With `tags_lead`, the time tags are readings of the clock that is being estimated.
    """
    residual_m = np.full(range_m.shape, np.nan)
    used = np.isfinite(range_m) & np.isfinite(satellite_m[..., 0])
    used &= used.sum(axis=1, keepdims=True) >= 4
    # Most satellites are out of view, so each epoch's own move to the front and the rest is cut.
    own = np.arange(len(used))[:, None], np.argsort(~used, axis=1)[:, : used.sum(axis=1).max()]
    satellite_m, velocity, range_m, used = satellite_m[own], velocity[own], range_m[own], used[own]
    range_m = range_m - 2 * frames.dot(satellite_m, velocity) / LIGHT_SPEED_M_S  # relativity
    # The offset is held loosely near zero, so that either system can do without the other.
    clock_count = 2 if other_system.any() else 1
    clocks = np.dstack([np.ones_like(range_m), other_system[own[1]]])[..., :clock_count]
    x = np.zeros((len(used), 3 + clock_count))
    x[:, :3] = _ground_below(satellite_m, used) if start_m is None else start_m
    prior = np.diag([1e-9, 1e-9, 1e-9, 1e-9, 1e-6][: x.shape[1]])
    for iteration in range(20):
        receiver_m, sent = x[:, None, :3], satellite_m
        if iteration >= 2:  # before that, the position is kilometres off anyway
            early_s = np.clip(x[:, 3:4] / LIGHT_SPEED_M_S, -1, 1) if tags_lead else 0.0
            sent, _ = at_transmission(satellite_m, velocity, receiver_m, early_s)
        distance = frames.length(sight := receiver_m - sent)
        direction = sight / distance[..., None]
        misfit = range_m - distance - frames.dot(clocks, x[:, None, 3:])
        if iteration >= 2:
            sine = np.clip(-frames.dot(direction, frames.unit(receiver_m + 1.0)), 0, 1)
            misfit -= _ZENITH_DELAY_M * atmosphere.tropo_mapping(np.arcsin(sine))
        H = np.where(used[..., None], np.dstack([direction, clocks]), 0)
        normal = H.mT @ H + prior
        step = np.linalg.solve(normal, H.mT @ np.where(used, misfit, 0)[..., None])
        x += np.clip(step[..., 0], -1e8, 1e8)
        if iteration >= 2 and np.abs(step).max() < 1:
            break
    redundancy = np.maximum(1 - frames.dot(H @ np.linalg.inv(normal), H), 1e-3)
    residual_m[own] = np.where(used, (misfit - (H @ step)[..., 0]) / np.sqrt(redundancy), np.nan)
    x[~used.any(axis=1) | (np.abs(step).max(axis=(1, 2)) >= 1)] = np.nan
    return CodePositions(x[:, :3], x[:, 3], residual_m, x[:, 4:].sum(axis=1))


def _ground_below(satellite_m: Array, used: Array) -> Array:
    """(E, 3): on the surface, below the mean of each epoch's satellites."""
    mean = np.where(used[..., None], frames.unit(satellite_m), 0).sum(axis=1)
    mean[~used.any(axis=1)] = 1
    return EARTH_RADIUS_M * frames.unit(mean)


def _heard(products: Products, gps_s: Array, code_m: Array) -> tuple[Array, Array, Array, Array]:
    """The arguments of `code_positions`. The runs of a block share their mean's."""
    code_m = code_m.mean(axis=3) if code_m.ndim == 4 else code_m
    if len(products.satellites) > MANY_SATELLITES:
        some = np.flatnonzero(np.isfinite(code_m).any(axis=(0, 2))).tolist() or [0]
        products, code_m = products.select(some), code_m[:, some]
    range_m = satellite_ranges_m(products, gps_s, code_m)
    return *products.orbits.states(gps_s), range_m, products.other_system


def rough_positions(
    products: Products, gps_s: Array, code_m: Array, start_m: Array | None = None
) -> Array:
    """(E, 3): each epoch's position from its codes."""
    return code_positions(*_heard(products, gps_s, code_m), start_m=start_m).position_m


def fitting_positions(products: Products, gps_s: Array, code_m: Array) -> list[Array]:
    """The places that fit the codes of one epoch: one, as a rule.

    Satellites that are nearly in one plane allow a false fit near the place's mirror image. So the
    search starts below them, and also on either side of the plane that is nearest to them all.
    If they are right in one orbital plane, those two starts are returned: no fit can choose.
    """
    satellite_m, velocity, range_m, other_system = _heard(products, gps_s, code_m)
    used = np.isfinite(range_m + satellite_m[..., 0])
    if used.sum() < 4:
        return []
    aloft_m = satellite_m[used]
    across = np.linalg.svd(frames.unit(aloft_m), full_matrices=False)[2][-1]
    aside_m = min(0.3 * np.ptp(aloft_m, axis=0).max(), 0.3 * EARTH_RADIUS_M)
    starts_m = _ground_below(satellite_m, used) + np.outer([0, 1, -1], aside_m * across)
    starts_m = EARTH_RADIUS_M * frames.unit(starts_m)
    if np.abs(aloft_m @ across).max() < _FLAT_M:
        return list(starts_m[1:])
    satellite_m, velocity, range_m = (a.repeat(3, axis=0) for a in (satellite_m, velocity, range_m))
    found = code_positions(satellite_m, velocity, range_m, other_system, start_m=starts_m)
    sines = frames.dot(
        frames.unit(aloft_m - found.position_m[:, None]), frames.unit(found.position_m)[:, None]
    )
    sees_them = np.median(sines, axis=1) > -0.05
    if not sees_them.any():
        return []
    misfit_m = np.where(sees_them, np.abs(found.residual_m[:, used[0]]).max(axis=1), np.inf)
    best_m = found.position_m[misfit_m.argmin()]
    elsewhere = frames.length(found.position_m - best_m) > _SAME_PLACE_M
    as_good = misfit_m < 2 * misfit_m.min() + GROSS_ERROR_M
    return [best_m, *found.position_m[elsewhere & as_good]]


def fill_gaps(gps_s: Array, values: Array) -> Array:
    """Replace the NaN rows of (E, n) values by interpolation in time."""
    known = np.isfinite(values).all(axis=1)
    return np.stack([np.interp(gps_s, gps_s[known], column[known]) for column in values.T], axis=1)
