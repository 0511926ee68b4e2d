"""Earth-fixed, geodetic and local coordinates. Vectors lie along the last axis."""

import erfa
import numpy as np

from kepler_support.core.constants import Array

_WGS84 = 1


def dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", a, b))


def length(vector: Array) -> Array:
    return np.asarray(np.sqrt(dot(vector, vector)))


def unit(vector: Array) -> Array:
    return np.asarray(vector / length(vector)[..., None])


def cross(a: Array, b: Array) -> Array:
    """The cross product, with a fraction of the call overhead of `np.cross`."""
    with np.errstate(invalid="ignore"):
        return np.asarray(erfa.ufunc.pxp(a, b))


def to_ecef(latitude_deg: float, longitude_deg: float, height_m: float) -> Array:
    return np.asarray(erfa.gd2gc(_WGS84, *np.radians([longitude_deg, latitude_deg]), height_m))


def to_geodetic(position_m: Array) -> tuple[Array, Array, Array]:
    """Latitude (rad), longitude (rad) and height (m) on WGS 84."""
    longitude, latitude, height, _ = erfa.ufunc.gc2gd(_WGS84, position_m)
    return latitude, longitude, height


def axes_at(latitude_rad: Array, longitude_rad: Array) -> Array:
    """The east, north and up unit vectors as rows, shape (..., 3, 3)."""
    sin, cos = np.sin(longitude_rad), np.cos(longitude_rad)
    axes = np.zeros((*np.shape(sin), 3, 3))
    axes[..., 0, 0], axes[..., 0, 1] = -sin, cos
    axes[..., 2, 0], axes[..., 2, 1] = np.cos(latitude_rad) * cos, np.cos(latitude_rad) * sin
    axes[..., 2, 2] = np.sin(latitude_rad)
    axes[..., 1, :] = cross(axes[..., 2, :], axes[..., 0, :])
    return axes


def local_axes(position_m: Array) -> Array:
    """Returns east, north and up as rows, (..., 3, 3), at `position_m`, which is ECEF, (..., 3)."""
    latitude, longitude, _ = to_geodetic(position_m)
    return axes_at(latitude, longitude)


def look_angles(sight_enu: Array) -> tuple[Array, Array]:
    """Elevation and azimuth (rad) of unit vectors given as east, north, up."""
    azimuth = np.arctan2(sight_enu[..., 0], sight_enu[..., 1])
    return np.arcsin(np.clip(sight_enu[..., 2], -1, 1)), azimuth + 2 * np.pi * (azimuth < 0)


def turn_about_pole(vector: Array, angle_rad: Array) -> Array:
    """The vector's coordinates in a frame turned eastwards by the angle."""
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    x, y, z = vector[..., 0], vector[..., 1], vector[..., 2]
    return np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=-1)
