"""The stage of a simulation: the receiver's path, what is in view, and the hardware.

All runs of a batch share it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import (
    DAY_S,
    EARTH_RATE_RAD_S,
    Array,
    BandName,
    memory_s,
    wavelengths_m,
)
from kepler_support.models import frames, motion, orbits
from kepler_support.models.antennas import Pattern
from kepler_support.models.products import Biases, Products
from kepler_support.models.signal_path import at_transmission
from kepler_support.models.tables import Series
from kepler_support.records.measurements import block_slices
from kepler_support.records.tracked_sky import TrackedSky
from kepler_support.simulation import constellation
from kepler_support.simulation.constellation import Constellation

if TYPE_CHECKING:
    from kepler_ppp import Scenario

MIN_SATELLITES = 5  # position, clock and troposphere from the first epoch's codes
_ASTRAY_M = 50_000.0


class TooFewSatellites(ValueError):
    """The filter cannot start under this sky."""


@dataclass(frozen=True, repr=False)
class Sky:
    """A whole constellation of K satellites as the receiver sees it at E epochs.

    time_s, satellites: (E,), since the first epoch; the K names.
    receiver_m, satellite_m: ECEF, (E, 3) and (E, K, 3).
    elevation_deg, azimuth_deg: (E, K).
    visible: (E, K), above the mask, and in a twin also tracked.
    """

    time_s: Array
    satellites: tuple[str, ...]
    receiver_m: Array
    satellite_m: Array
    elevation_deg: Array
    azimuth_deg: Array
    visible: Array


@dataclass(frozen=True)
class Stage:
    """Holds only the K satellites that come into view."""

    gps_s: Array  # (E,)
    position_m: Array  # (E, 3)
    velocity_m_s: Array  # (E, 3)
    rises: Array  # (E, K): the first epoch of a pass, or of the run
    appears: Array  # (E, K): that, or the first after a long outage
    tracked: Array  # (E, K): in view, and no outage
    carried: Array  # (K, M): the bands that each satellite sends on
    locks: Array  # (E, K, M), or (E, K, 1) for all bands: the first epoch of an unbroken arc
    arc: Array  # likewise: the number of that arc
    integers: Array  # (arcs, K, M): N of Eq. (1)
    receiver_phase_bias_m: Array  # (M,)
    products: Products
    notes: dict[str, str]  # on the orbit file and the route, by their topics

    def ambiguities(self, epochs: slice) -> Array:
        return np.take_along_axis(self.integers, self.arc[epochs], axis=0)


def _path(scenario: "Scenario", rng: np.random.Generator) -> tuple[Array, Array]:
    start_m = frames.to_ecef(scenario.latitude_deg, scenario.longitude_deg, scenario.height_m)
    time_s, speed_m_s = constellation.time_s(scenario), scenario.speed_m_s
    if scenario.motion == "static":
        position_m, velocity_m_s = np.tile(start_m, (len(time_s), 1)), np.zeros((len(time_s), 3))
    elif scenario.route == "drive":
        position_m, velocity_m_s = motion.drive(start_m, speed_m_s, time_s)
    else:
        order = checks.MOTIONS.index(scenario.motion)
        walk = (scenario.velocity_walk_m_s, scenario.acceleration_walk_m_s2)[order - 1]
        position_m, velocity_m_s = motion.wander(start_m, speed_m_s, order, walk, time_s, rng)

    if scenario.position_walk_m:
        step_m = scenario.position_walk_m * np.sqrt(scenario.interval_s)
        position_m[1:] += rng.normal(0, step_m, (len(time_s) - 1, 3)).cumsum(axis=0)
    return position_m, velocity_m_s


def _on_straying(scenario: "Scenario", route_m: Array) -> dict[str, str]:
    """A note if a random route, which knows nothing of the ground, has left it far behind."""
    if scenario.motion == "static" or scenario.route != "random":
        return {}
    climb_m = frames.to_geodetic(route_m)[2] - scenario.height_m
    farthest_m = climb_m[np.abs(climb_m).argmax()]
    if abs(farthest_m) <= _ASTRAY_M:
        return {}
    return {
        "route": f"the random route strays {abs(farthest_m) / 1000:,.0f} km"
        f" {'above' if farthest_m > 0 else 'below'} its start, so its results are not those of"
        ' a vehicle; route="drive" stays level'
    }


def _look(paths: orbits.Orbits, gps_s: Array, receiver_m: Array) -> tuple[Array, ...]:
    """Satellite positions, and elevations and azimuths in degrees."""
    sent, _ = at_transmission(*paths.states(gps_s), receiver_m[:, None])
    sight = frames.unit(sent - receiver_m[:, None]) @ frames.local_axes(receiver_m).swapaxes(1, 2)
    return sent, *np.degrees(frames.look_angles(sight))


def _above_mask(
    mask_deg: float | tuple[float, ...], elevation_deg: Array, azimuth_deg: Array
) -> Array:
    """What is above the mask. Several go clockwise by equal sectors, the first centred on north."""
    masks_deg = np.atleast_1d(mask_deg)
    sector = np.floor(np.nan_to_num(azimuth_deg) / 360 * len(masks_deg) + 0.5).astype(int)
    return np.asarray(elevation_deg >= masks_deg[sector % len(masks_deg)])


def sky(scenario: "Scenario") -> tuple[Sky, tuple[str, ...]]:
    """The sky, and the notes on its orbit file."""
    flying = constellation.of(scenario)
    names, gps_s = flying.names, flying.gps_s
    _check_size("epochs × satellites", len(gps_s) * len(names), 2 * checks.MAX_MEASUREMENTS)
    receiver_m, _ = _path(scenario, np.random.default_rng(0))
    sent, elevation, azimuth = _look(flying.orbits, gps_s, receiver_m)
    visible = _above_mask(scenario.elevation_mask_deg, elevation, azimuth)
    if flying.arcs is not None:
        visible &= flying.arcs[..., 0] > 0
    return Sky(gps_s - gps_s[0], names, receiver_m, sent, elevation, azimuth, visible), flying.notes


def _check_size(what: str, size: int, limit: int = checks.MAX_MEASUREMENTS) -> None:
    if size > limit:
        raise ValueError(
            f"{what} is {size:,}; the limit is {limit:,}: shorten duration_s or lengthen interval_s"
        )


def _may_rise(paths: orbits.Orbits, gps_s: Array, receiver_m: Array) -> list[int]:
    """The satellites that are not surely below the horizon at all of these epochs."""
    middle = len(gps_s) // 2
    (satellite_m,), (velocity,) = paths.states(gps_s[middle : middle + 1])
    up, radius_m = frames.unit(receiver_m[middle]), frames.length(satellite_m)
    apart = np.arccos(np.clip(frames.unit(satellite_m) @ up, -1, 1))
    horizon = np.arccos(np.minimum(frames.length(receiver_m).min() / radius_m, 1))
    rate = frames.length(velocity) / radius_m + EARTH_RATE_RAD_S
    flown = 0.75 * rate * (gps_s[-1] - gps_s[0])  # half, and more for an eccentric orbit
    flown += rate * np.diff(gps_s).max(initial=0)
    driven = np.arccos(np.clip(frames.unit(receiver_m) @ up, -1, 1)).max()
    return np.flatnonzero(~(apart > horizon + flown + driven + 0.05)).tolist()


def _visible(scenario: "Scenario", flying: Constellation, receiver_m: Array) -> Array:
    """(E, K): the satellites in view. A run that grows too large is refused once that shows."""
    gps_s, count = flying.gps_s, len(flying.names)
    visible, seen = np.zeros((len(gps_s), count), bool), np.zeros(count, bool)
    for part in block_slices(len(gps_s), 256):
        if some := _may_rise(flying.orbits, gps_s[part], receiver_m[part]):
            _, *angles_deg = _look(flying.orbits.select(some), gps_s[part], receiver_m[part])
            visible[part, some] = _above_mask(scenario.elevation_mask_deg, *angles_deg)
        if flying.arcs is not None:
            visible[part] &= flying.arcs[part, :, 0] > 0
        seen |= visible[part].any(axis=0)
        _check_size("epochs × satellites × bands", len(gps_s) * seen.sum() * len(scenario.bands))
    return visible


def _check_enough(scenario: "Scenario", visible: Array) -> None:
    """Refuse too few satellites at the start; a twin, like its receiver, may get them later."""
    is_twin = isinstance(scenario.orbits, TrackedSky)
    count = visible.sum(axis=1).max() if is_twin else visible[0].sum()
    if count < MIN_SATELLITES:
        mask = "/".join(f"{one:g}" for one in np.atleast_1d(scenario.elevation_mask_deg))
        raise TooFewSatellites(
            f"too few satellites: {count} above the {mask}° mask"
            f" {'at best' if is_twin else 'at the start'},"
            f" and {MIN_SATELLITES} are needed; lower elevation_mask_deg, or change start_s,"
            f" {'orbits' if scenario.orbits else 'walker'} or the place"
        )


def _rises(visible: Array, interval_s: float) -> Array:
    """(E, K): where a pass begins. A brief absence ends none, here as in the filter."""
    rises, remembered = visible.copy(), int(memory_s(interval_s) / interval_s + 1e-9)
    rises[1:] &= ~visible[:-1]
    for epoch, k in np.argwhere(rises):
        rises[epoch, k] = not visible[max(epoch - remembered, 0) : epoch, k].any()
    return rises


def _appears(gps_s: Array, rises: Array, tracked: Array, interval_s: float) -> Array:
    """(E, K): the rises, and the returns from an outage so long that the filter starts afresh."""
    appears = rises.copy()
    heard = np.flatnonzero(tracked.any(axis=1))
    for epoch in heard[1:][np.diff(gps_s[heard]) > memory_s(interval_s)]:
        appears[epoch] = tracked[epoch]
    return appears


def _twins_locks(arcs: Array, tracked: Array, in_outage: Array) -> Array:
    """(E, K, M): where the real receiver's `arcs` begin, and after what the scenario hides.

    An epoch that the real receiver merely missed ends no arc.
    """
    is_hidden = in_outage | ((arcs[..., 0] > 0) & ~tracked)
    labels = arcs + is_hidden.cumsum(axis=0, dtype=np.int32)[..., None]  # both only ever grow
    labels[~tracked] = 0
    latest = np.maximum.accumulate(labels)
    return np.asarray(np.diff(latest, axis=0, prepend=0) > 0)


def build(scenario: "Scenario", seed: tuple[int, ...]) -> Stage:
    rng = np.random.default_rng(seed)
    flying = constellation.of(scenario)
    gps_s, own = flying.gps_s, len(flying.names) - len(flying.shell_satellites)
    _check_size("epochs × satellites × bands", len(gps_s) * own * len(scenario.bands))
    position_m, velocity_m_s = _path(scenario, rng)
    visible = _visible(scenario, flying, position_m)
    _check_enough(scenario, visible)
    seen = np.flatnonzero(visible.any(axis=0)).tolist()
    visible = visible[:, seen]
    into_outage_s = np.round(gps_s - gps_s[0], 6) - scenario.outage_s[0]
    in_outage = ((into_outage_s >= 0) & (into_outage_s < scenario.outage_s[1]))[:, None]
    tracked, rises = visible & ~in_outage, _rises(visible, scenario.interval_s)
    if flying.arcs is None:
        locks = tracked[..., None].copy()
        locks[1:, :, 0] &= ~tracked[:-1]
    else:
        locks = _twins_locks(flying.arcs[:, seen], tracked, in_outage)
    arc = np.cumsum(locks, axis=0, dtype=np.int32)
    shape = (int(arc.max()) + 1, len(seen), len(scenario.bands))
    return Stage(
        gps_s,
        position_m,
        velocity_m_s,
        rises,
        _appears(gps_s, rises, tracked, scenario.interval_s),
        tracked,
        flying.carried[seen],
        locks,
        arc,
        integers=rng.integers(-1000, 1001, shape, dtype=np.int32),
        receiver_phase_bias_m=rng.uniform(-0.5, 0.5, shape[2]) * wavelengths_m(scenario.bands),
        products=_hardware(flying, scenario.bands, rng, seen),
        notes={note: note for note in flying.notes} | _on_straying(scenario, position_m),
    )


def _hardware(
    flying: Constellation, bands: tuple[BandName, ...], rng: np.random.Generator, seen: list[int]
) -> Products:
    """Made-up clocks, biases and antennas, of Galileo's sizes, for the satellites `seen`."""
    names, gps_s = flying.names, flying.gps_s
    shape = len(names), len(bands)
    ends_s = np.array([gps_s[0] - DAY_S, gps_s[-1] + DAY_S])
    offsets_s = rng.uniform(-2e-4, 2e-4, (len(names), 1))
    offsets_s = offsets_s + rng.normal(0, 3e-12, (len(names), 1)) * (ends_s - gps_s[0])
    wavelength = wavelengths_m(bands)
    # Antennas differ from band to band, though not without bounds.
    ratios = np.clip(wavelength / wavelengths_m(["E1"]), 0.5, 2)
    nadir, zenith = np.radians(np.arange(21.0)), np.radians(np.arange(0.0, 91, 5))
    on_board = tuple(
        Pattern(np.array([0.12, -0.01, 0.75 / s]), nadir, 0.002 * s * np.cos(15 * nadir))
        for s in ratios
    )
    on_ground = tuple(
        Pattern(np.array([0.001, -0.001, 0.09 * s]), zenith, -0.008 / s * np.sin(2 * zenith) ** 2)
        for s in ratios
    )
    return Products(
        tuple(names[k] for k in seen),
        bands,
        flying.orbits.select(seen),
        clocks_s=tuple(Series.of(ends_s, row, np.ptp(ends_s)) for row in offsets_s[seen]),
        biases=Biases(
            np.array([-np.inf]),
            code_m=rng.normal(0, 1.0, (1, *shape)),
            phase_m=rng.uniform(-0.5, 0.5, (1, *shape)) * wavelength,
        ).select(seen),
        satellite_antennas=(on_board,) * len(seen),
        receiver_antenna=on_ground,
        eccentricity_enu_m=np.zeros(3),
        code_bias_sigma_m=np.zeros(shape)[seen],
        group_delay_m=np.zeros(shape)[seen],
        clock_sigma_m=np.zeros(len(seen)),
        niell=False,
        shell_satellites=flying.shell_satellites,
    )
