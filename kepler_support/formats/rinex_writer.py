"""The lines of RINEX observation, navigation and clock files."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from kepler_support.core.constants import BANDS, EARTH_RATE_RAD_S, GM_M3_S2, Array, wavelengths_m
from kepler_support.models import frames, timescale
from kepler_support.models.products import Products
from kepler_support.records.measurements import Measurements

ANTENNA = "SIMULATED       NONE"
_MODES = {"E1": "C", "E5a": "Q", "E5b": "Q", "E5": "Q", "E6": "C", "L1": "W", "L2": "W", "L5": "Q"}
_GPS_GM_M3_S2 = 3.986005e14  # what a GPS receiver reads the orbit elements with


def signal(band: str) -> str:
    """Such as "1C"."""
    return BANDS[band].digit + _MODES[band]


def labelled(content: str, label: str) -> str:
    return f"{content:<60}{label}"


def seconds(when: datetime) -> float:
    return when.second + when.microsecond / 1e6


def system_letter(satellites: Sequence[str]) -> str:
    return "M" if satellites[0][0] != satellites[-1][0] else satellites[0][0]


def own_bands(system: str, bands: Sequence[str]) -> list[int]:
    return [m for m, band in enumerate(bands) if BANDS[band].system == system]


def _opening(version: str, kind: str, satellites: Sequence[str], gps_s: float) -> Iterator[str]:
    system = system_letter(satellites)
    yield labelled(f"{version:>9}{'':11}{kind:<20}{system}", "RINEX VERSION / TYPE")
    stamp = f"{timescale.calendar(gps_s):%Y%m%d %H%M%S} GPS"
    yield labelled(f"{'kepler-ppp':<40}{stamp}", "PGM / RUN BY / DATE")
    yield labelled("SIMULATED DATA", "COMMENT")


def observation_lines(measurements: Measurements, marker_m: Array) -> Iterator[str]:
    gps_s, bands, names = measurements.gps_s, measurements.bands, measurements.satellites
    columns = {name[0]: own_bands(name[0], bands) for name in names}
    first = timescale.calendar(gps_s[0])
    yield from _opening("3.04", "OBSERVATION DATA", names, gps_s[0])
    yield labelled("SIMU", "MARKER NAME")
    yield labelled("", "OBSERVER / AGENCY")
    yield labelled(f"{'':20}SIMULATED", "REC # / TYPE / VERS")
    yield labelled(f"{'':20}{ANTENNA}", "ANT # / TYPE")
    yield labelled("".join(f"{v:14.4f}" for v in np.round(marker_m, -1)), "APPROX POSITION XYZ")
    yield labelled(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N")
    for system, own in columns.items():
        types = [f"{kind}{signal(bands[m])}" for m in own for kind in "CL"]
        yield labelled(f"{system}{len(types):5d} {' '.join(types)}", "SYS / # / OBS TYPES")
    for band in bands:
        yield labelled(f"{BANDS[band].system} L{signal(band)}  0.00000", "SYS / PHASE SHIFT")
    date = "".join(f"{part:6d}" for part in first.timetuple()[:5])
    yield labelled(f"{date}{seconds(first):13.7f}     GPS", "TIME OF FIRST OBS")
    yield labelled("", "END OF HEADER")
    wavelength = wavelengths_m(bands)
    for e, observed in enumerate(measurements.observed):
        if not len(in_view := np.flatnonzero(observed.any(axis=1))):
            continue
        when = timescale.calendar(gps_s[e])
        yield f"> {when:%Y %m %d %H %M}{seconds(when):11.7f}  0{len(in_view):3d}"
        code, cycles = measurements.code_m[e], measurements.phase_m[e] / wavelength
        for k in in_view:
            lost = np.where(measurements.slip[e, k], "1", " ")
            fields = (
                f"{code[k, m]:14.3f}  {cycles[k, m]:14.3f}{lost[m]} "
                if observed[k, m]
                else " " * 32
                for m in columns[names[k][0]]
            )
            yield (names[k] + "".join(fields)).rstrip()


def clock_lines(products: Products, gps_s: Array) -> Iterator[str]:
    yield from _opening("3.00", "CLOCK DATA", products.satellites, gps_s[0])
    yield labelled("   GPS", "TIME SYSTEM ID")
    yield labelled("     1    AS", "# / TYPES OF DATA")
    yield labelled("SIM  kepler-ppp", "ANALYSIS CENTER")
    yield labelled(f"{len(products.satellites):6d}", "# OF SOLN SATS")
    for first in range(0, len(products.satellites), 15):
        yield labelled(" ".join(products.satellites[first : first + 15]), "PRN LIST")
    yield labelled("", "END OF HEADER")
    for time_s, offsets_s in zip(gps_s, products.clock_offsets_s(gps_s), strict=True):
        when = timescale.calendar(time_s)
        for name, offset_s in zip(products.satellites, offsets_s, strict=True):
            yield f"AS {name}  {when:%Y %m %d %H %M}{seconds(when):10.6f}  1   {offset_s:19.12E}"


def navigation_lines(products: Products, gps_s: Array) -> Iterator[str]:
    """The ellipse that touches each orbit at each of these times, with no perturbations."""
    yield from _opening("3.04", "N: GNSS NAV DATA", products.satellites, gps_s[0])
    yield labelled("", "END OF HEADER")
    position, velocity = products.orbits.states(gps_s)
    offset_s = products.clock_offsets_s(gps_s)
    drift = products.clock_offsets_s(gps_s + 1) - offset_s
    for e, k in np.argwhere(np.isfinite(position[..., 0] + drift)):
        week, toe = divmod(gps_s[e], timescale.WEEK_S)
        a, eccentricity, inclination, node, perigee, anomaly = _elements(
            position[e, k], velocity[e, k]
        )
        issue, gps = e % 256, products.satellites[k][0] == "G"
        faster = (np.sqrt(GM_M3_S2) - np.sqrt(_GPS_GM_M3_S2)) / a**1.5 if gps else -0.0
        node = (node + EARTH_RATE_RAD_S * toe + np.pi) % (2 * np.pi) - np.pi
        when = f"{products.satellites[k]} {timescale.calendar(gps_s[e]):%Y %m %d %H %M %S}"
        yield when + _numbers([offset_s[e, k], drift[e, k], 0])
        for row in (
            [issue, 0, faster, anomaly],
            [0, eccentricity, 0, np.sqrt(a)],
            [toe, 0, node, 0],
            [inclination, 0, perigee, 0],
            [0, 1 if gps else 517, week, 0],  # 517: Galileo's I/NAV message
            [2, 0, 0, issue if gps else 0],
            [toe, 4 if gps else 0],
        ):
            yield "    " + _numbers(row)


def _numbers(values: Sequence[float]) -> str:
    return "".join(f"{value:19.12E}" for value in values)


def _elements(position: Array, velocity: Array) -> tuple[float, ...]:
    """Semi-major axis, eccentricity, inclination, node, argument of perigee, mean anomaly."""
    radius, normal = frames.length(position), frames.unit(frames.cross(position, velocity))
    a = 1 / (2 / radius - velocity @ velocity / GM_M3_S2)
    e_cos, e_sin = 1 - radius / a, position @ velocity / np.sqrt(GM_M3_S2 * a)
    eccentricity, eccentric = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    true = np.arctan2(
        np.sqrt(1 - eccentricity**2) * np.sin(eccentric), np.cos(eccentric) - eccentricity
    )
    node = np.arctan2(normal[0], -normal[1])
    towards_node = np.array([np.cos(node), np.sin(node), 0])
    argument = np.arctan2(position @ frames.cross(normal, towards_node), position @ towards_node)
    return a, eccentricity, np.arccos(normal[2]), node, argument - true, eccentric - e_sin
