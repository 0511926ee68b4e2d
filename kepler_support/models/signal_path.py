"""The terms of Eq. (1)-(2) that models and products supply, for a receiver at a given place."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from kepler_support.core.constants import (
    EARTH_RATE_RAD_S,
    GM_M3_S2,
    LIGHT_SPEED_M_S,
    Array,
    wavelengths_m,
)
from kepler_support.models import atmosphere, attitude, frames, ocean, timescale
from kepler_support.models.frames import dot, length
from kepler_support.models.products import Products
from kepler_support.models.tides import solid_tide_m

TRAVEL_TIME_S = 0.08  # close enough for reading a satellite's clock, which drifts by 1e-10 s/s
WET_GUESS_M = 0.1
MANY_SATELLITES = 250  # of more, only those in view are modelled


@dataclass(frozen=True)
class Geometry:
    """The sky of E epochs and K satellites, NaN where an orbit is unknown. `[i]` gives one epoch.

    satellite_m: (E, K, 3), ECEF at transmission, in the axes of the time of reception.
    direction: (E, K, 3), e of Eq. (3), from the satellite to the receiver.
    elevation_rad, azimuth_rad: (E, K).
    tropo_mapping, iono_mapping: (E, K), slant over zenith delay.
    range_rate_m_s: (E, K), for a receiver at rest.
    gps_s: (E,).
    """

    satellite_m: Array
    direction: Array
    elevation_rad: Array
    azimuth_rad: Array
    tropo_mapping: Array
    iono_mapping: Array
    range_rate_m_s: Array
    gps_s: Array

    def __getitem__(self, epochs: int | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[epochs] for field in fields(self)))


@dataclass(frozen=True)
class Effects:
    """What each known effect adds to a measurement, in metres. Each broadcasts to (E, K, M)."""

    distance: Array  # from the marker to where the satellite is at the time of reception
    travel_time: Array
    earth_rotation: Array
    tides: Array
    satellite_clock: Array
    relativity: Array
    antenna_offset: Array
    hydrostatic: Array
    windup: Array  # phase only, like the next two
    antenna_variation: Array
    phase_bias: Array
    code_bias: Array  # code only


@dataclass(frozen=True)
class KnownTerms(Effects):
    geometry: Geometry
    windup_cycles: Array  # (E, K)


def at_transmission(
    position_m: Array, velocity_m_s: Array, receiver_m: Array, early_s: Array | float = 0.0
) -> tuple[Array, Array]:
    """Where satellites were when they sent, and how long before their given state that was.

    Stepping back along the inertial velocity leaves the axes as they are at reception, which
    accounts for the Earth's rotation. `early_s` is how far reception precedes the given state.
    """
    gravity = position_m * (-GM_M3_S2 / length(position_m) ** 3)[..., None]
    sent = position_m
    for _ in range(3):
        back_s = (length(receiver_m - sent) / LIGHT_SPEED_M_S + early_s)[..., None]
        sent = position_m - back_s * (velocity_m_s - 0.5 * back_s * gravity)
    return sent, back_s[..., 0]


def known_terms(
    products: Products,
    gps_s: Array,
    marker_m: Array,
    receiver_clock_m: Array,
    windup_before: Array | None = None,
) -> KnownTerms:
    """Evaluate the models for time tags (E,) that run `receiver_clock_m` (E,) ahead of GPS time.

    `marker_m` is (E, 3). `windup_before`, (K,), is the wind-up of the epoch before the first.
    """
    latitude, longitude, height = frames.to_geodetic(marker_m)
    axes = frames.axes_at(latitude, longitude)
    east, north, up = axes[:, None, 0], axes[:, None, 1], axes[:, None, 2]
    receiver = marker_m[:, None]
    position, velocity = products.orbits.states(gps_s)
    early_s = receiver_clock_m[:, None] / LIGHT_SPEED_M_S
    sent, back_s = at_transmission(position, velocity, receiver, early_s)
    sent = frames.turn_about_pole(sent, -EARTH_RATE_RAD_S * early_s)
    path = length(receiver - sent)
    direction = (receiver - sent) / path[..., None]
    sight_enu = -direction @ axes.transpose(0, 2, 1)
    elevation, azimuth = frames.look_angles(sight_enu)

    distance = length(receiver - position)
    spin = dot(direction, frames.cross(np.array([0.0, 0.0, EARTH_RATE_RAD_S]), position))  # ω × r
    rotation, range_rate = spin * (back_s - early_s), spin - dot(direction, velocity)
    sun, moon = timescale.sun_and_moon_m(gps_s)
    tides = dot(direction, solid_tide_m(gps_s, marker_m, sun, moon)[:, None])
    if products.ocean_loading is not None:
        tides -= dot(sight_enu, ocean.loading_enu_m(gps_s, products.ocean_loading)[:, None])
    radii = length(sent) + length(receiver)  # the 1 m below keeps the centre of the Earth finite
    shapiro = 2 * GM_M3_S2 / LIGHT_SPEED_M_S**2 * np.log((radii + path) / (radii - path + 1))
    relativity = 2 * dot(position, velocity) / LIGHT_SPEED_M_S + shapiro

    x, y, z = attitude.body_axes(sent, sun[:, None])
    fraction = attitude.windup_cycles(direction, x, y, east, north)
    windup = attitude.continue_windup(fraction, windup_before)
    in_body = np.stack([dot(direction, axis) for axis in (x, y, z)], axis=-1)
    offset, variation = _antennas(products, in_body, sight_enu, elevation, azimuth)

    hydrostatic, mapping = np.zeros_like(path), atmosphere.tropo_mapping(elevation)
    if products.niell:
        place = latitude[:, None], height[:, None]
        dry, mapping = atmosphere.niell_mapping(
            elevation, *place, timescale.day_of_year(gps_s)[:, None]
        )
        zenith = atmosphere.hydrostatic_zenith_m(*place)
        hydrostatic = dry * zenith + mapping * WET_GUESS_M
        # The delay falls with height. Put into e, that keeps a poor guess of the height harmless.
        per_metre = atmosphere.hydrostatic_zenith_m(place[0], place[1] + 1) - zenith
        direction = direction + (dry * per_metre)[..., None] * up

    span, iono_mapping = products.biases.span(gps_s), atmosphere.iono_mapping(elevation)
    clock_s = products.clock_offsets_s(gps_s - TRAVEL_TIME_S)
    return KnownTerms(
        geometry=Geometry(
            sent, direction, elevation, azimuth, mapping, iono_mapping, range_rate, gps_s
        ),
        windup_cycles=windup,
        distance=distance[..., None],
        travel_time=(path - distance - rotation)[..., None],
        earth_rotation=rotation[..., None],
        tides=tides[..., None],
        satellite_clock=-LIGHT_SPEED_M_S * clock_s[..., None],
        relativity=relativity[..., None],
        antenna_offset=offset,
        hydrostatic=hydrostatic[..., None],
        windup=windup[..., None] * wavelengths_m(products.bands),
        antenna_variation=variation,
        phase_bias=-np.nan_to_num(products.biases.phase_m[span]),
        code_bias=-np.nan_to_num(products.biases.code_m[span]),
    )


def known_terms_in_view(
    products: Products,
    gps_s: Array,
    marker_m: Array,
    receiver_clock_m: Array,
    windup_before: Array | None,
    heard: Array,
) -> KnownTerms:
    """`known_terms`, at a cost that follows the satellites that are `heard`, (E, K).

    If there are very many, the rest get NaN, and the wind-up's whole turns count from each rise.
    """
    if len(products.satellites) <= MANY_SATELLITES:
        return known_terms(products, gps_s, marker_m, receiver_clock_m, windup_before)
    some = np.flatnonzero(heard.any(axis=0)).tolist() or [0]
    known = known_terms(products.select(some), gps_s, marker_m, receiver_clock_m)

    def widened(values: Array) -> Array:
        whole = np.full((*heard.shape, *values.shape[2:]), np.nan)
        whole[:, some] = values
        return whole

    fraction = widened(known.windup_cycles - np.rint(known.windup_cycles))
    windup = attitude.windup_by_pass(np.where(heard, fraction, np.nan), windup_before)
    effects = {field.name: widened(getattr(known, field.name)) for field in fields(Effects)}
    effects["windup"] = windup[..., None] * wavelengths_m(products.bands)
    sky = {name: widened(of) for name, of in vars(known.geometry).items() if name != "gps_s"}
    return KnownTerms(**effects, geometry=Geometry(**sky, gps_s=gps_s), windup_cycles=windup)


def _antennas(
    products: Products, in_body: Array, sight_enu: Array, elevation: Array, azimuth: Array
) -> tuple[Array, Array]:
    """Offsets and variations of both antennas as ranges, each (E, K, M)."""
    on_board = np.array([[p.offset_m for p in antenna] for antenna in products.satellite_antennas])
    on_ground = np.array([p.offset_m[[1, 0, 2]] for p in products.receiver_antenna])
    offset = -sight_enu @ (on_ground + products.eccentricity_enu_m).T
    offset -= (in_body.transpose(1, 0, 2) @ on_board.transpose(0, 2, 1)).transpose(1, 0, 2)
    zenith, nadir = np.pi / 2 - elevation, np.arccos(np.clip(in_body[..., 2], -1, 1))
    variation = np.stack([p.variation_m(zenith, azimuth) for p in products.receiver_antenna], -1)
    for k, antenna in enumerate(products.satellite_antennas):
        for m, pattern in enumerate(antenna):
            variation[:, k, m] += pattern.variation_m(nadir[:, k])
    return offset, variation
