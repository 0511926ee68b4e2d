"""Map coordinates on WGS 84: UTM from 80° S to 84° N, and UPS around the poles."""

import cmath
import math
from typing import NamedTuple

_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY = math.sqrt(_FLATTENING * (2 - _FLATTENING))
_N = _FLATTENING / (2 - _FLATTENING)
# Krüger's series in the third flattening n. What it leaves out is under a micrometre in any zone.
_MERIDIAN_RADIUS_M = _RADIUS_M / (1 + _N) * (1 + _N**2 / 4 + _N**4 / 64)
_SERIES = (
    _N / 2 - 2 / 3 * _N**2 + 5 / 16 * _N**3 + 41 / 180 * _N**4,
    13 / 48 * _N**2 - 3 / 5 * _N**3 + 557 / 1440 * _N**4,
    61 / 240 * _N**3 - 103 / 140 * _N**4,
    49561 / 161280 * _N**4,
)
_UTM_SCALE, _UPS_SCALE = 0.9996, 0.994


class GridPoint(NamedTuple):
    zone: int | None  # of UTM; None in UPS
    hemisphere: str  # "N" or "S"
    easting_m: float
    northing_m: float


def grid_point(latitude_deg: float, longitude_deg: float) -> GridPoint:
    longitude_deg = (longitude_deg + 180) % 360 - 180
    if -80 <= latitude_deg < 84:
        return _utm(latitude_deg, longitude_deg)
    return _ups(latitude_deg, longitude_deg)


def _zone(latitude_deg: float, longitude_deg: float) -> int:
    if 56 <= latitude_deg < 64 and 3 <= longitude_deg < 12:  # Norway's west coast
        return 32
    if latitude_deg >= 72 and 0 <= longitude_deg < 42:  # Svalbard has the odd zones only
        return 31 + 2 * int((longitude_deg + 3) // 12)
    return 31 + int(longitude_deg // 6)


def _isometric_latitude(latitude_deg: float) -> float:
    latitude = math.radians(latitude_deg)
    flattened = _ECCENTRICITY * math.atanh(_ECCENTRICITY * math.sin(latitude))
    return math.asinh(math.tan(latitude)) - flattened


def _utm(latitude_deg: float, longitude_deg: float) -> GridPoint:
    zone = _zone(latitude_deg, longitude_deg)
    from_meridian = math.radians(longitude_deg - (6 * zone - 183))
    # Northwards is real and eastwards imaginary: first on a sphere, then on the ellipsoid.
    sphere = cmath.atan(cmath.sinh(complex(_isometric_latitude(latitude_deg), from_meridian)))
    plane = sphere + sum(term * cmath.sin(2 * j * sphere) for j, term in enumerate(_SERIES, 1))
    plane_m = _UTM_SCALE * _MERIDIAN_RADIUS_M * plane
    if latitude_deg >= 0:
        return GridPoint(zone, "N", 500_000 + plane_m.imag, plane_m.real)
    return GridPoint(zone, "S", 500_000 + plane_m.imag, 10_000_000 + plane_m.real)


def _ups(latitude_deg: float, longitude_deg: float) -> GridPoint:
    e, longitude = _ECCENTRICITY, math.radians(longitude_deg)
    equator_m = 2 * _UPS_SCALE * _RADIUS_M / math.sqrt((1 + e) ** (1 + e) * (1 - e) ** (1 - e))
    from_pole_m = equator_m * math.exp(-_isometric_latitude(abs(latitude_deg)))
    easting_m = 2_000_000 + from_pole_m * math.sin(longitude)
    to_greenwich_m = from_pole_m * math.cos(longitude)
    if latitude_deg > 0:
        return GridPoint(None, "N", easting_m, 2_000_000 - to_greenwich_m)
    return GridPoint(None, "S", easting_m, 2_000_000 + to_greenwich_m)
