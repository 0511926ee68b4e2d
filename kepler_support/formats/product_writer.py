"""The lines of SP3, ANTEX and Bias-SINEX files."""

from collections.abc import Iterator, Sequence

import numpy as np

from kepler_support.core.constants import BANDS, DAY_S, LIGHT_SPEED_M_S, Array, carried
from kepler_support.formats.rinex_writer import (
    ANTENNA,
    labelled,
    own_bands,
    seconds,
    signal,
    system_letter,
)
from kepler_support.models import timescale
from kepler_support.models.antennas import Pattern
from kepler_support.models.products import Products

MOST_SATELLITES = 85  # of SP3-c
_GPS_EPOCH_MJD = 44_244


def _sp3_time(gps_s: float) -> str:
    t = timescale.calendar(gps_s)
    return f"{t.year:4d}{t.month:3d}{t.day:3d}{t.hour:3d}{t.minute:3d}{seconds(t):12.8f}"


def sp3_lines(products: Products, gps_s: Array) -> Iterator[str]:
    names = products.satellites
    week, in_week_s = divmod(gps_s[0], timescale.WEEK_S)
    day, in_day = divmod(gps_s[0] / DAY_S, 1)
    yield f"#cP{_sp3_time(gps_s[0])}{len(gps_s):8d} ORBIT IGb14 FIT  SIM"
    yield (
        f"## {week:4.0f}{in_week_s:16.8f}{gps_s[1] - gps_s[0]:15.8f}"
        f"{day + _GPS_EPOCH_MJD:6.0f}{in_day:16.13f}"
    )
    listing = "".join(names) + "  0" * (MOST_SATELLITES - len(names))
    for row in range(5):
        yield f"+  {len(names) if row == 0 else '':>3}   {listing[51 * row : 51 * row + 51]}"
    yield from ["++       " + "  0" * 17] * 5
    for system, scale in (system_letter(names), "GPS"), ("cc", "ccc"):
        yield f"%c {system:<2} cc {scale} ccc" + " cccc" * 4 + " ccccc" * 4
    yield from [f"%f{0:11.7f}{0:13.9f}{0:15.11f}{0:19.15f}"] * 2
    yield from ["%i" + "    0" * 4 + "      0" * 4 + "         0"] * 2
    yield from ["/* Simulated by kepler-ppp", "/* ", "/* ", "/* "]
    kilometres = np.nan_to_num(products.orbits.states(gps_s)[0]) / 1000
    microseconds = np.nan_to_num(1e6 * products.clock_offsets_s(gps_s), nan=999_999.999999)
    for time_s, rows in zip(gps_s, np.dstack([kilometres, microseconds]), strict=True):
        yield f"*  {_sp3_time(time_s)}"
        for name, row in zip(names, rows, strict=True):
            yield f"P{name}" + "".join(f"{value:14.6f}" for value in row)
    yield "EOF"


def antex_lines(products: Products) -> Iterator[str]:
    yield labelled(f"{1.4:8.1f}{'':12}M", "ANTEX VERSION / SYST")
    yield labelled("A", "PCV TYPE / REFANT")
    yield labelled("", "END OF HEADER")
    for name, patterns in zip(products.satellites, products.satellite_antennas, strict=True):
        own = own_bands(name[0], products.bands)
        title, bands = f"{'SIMULATED SATELLITE':<20}{name}", [products.bands[m] for m in own]
        yield from _antenna(title, bands, [patterns[m] for m in own])
    yield from _antenna(ANTENNA, products.bands, products.receiver_antenna)


def _antenna(title: str, bands: Sequence[str], patterns: Sequence[Pattern]) -> Iterator[str]:
    first, second, *_, last = np.degrees(patterns[0].angles_rad)
    yield labelled("", "START OF ANTENNA")
    yield labelled(title, "TYPE / SERIAL NO")
    yield labelled(f"{'SIMULATED':<20}{'kepler-ppp':<20}{0:6d}", "METH / BY / # / DATE")
    yield labelled(f"{0:8.1f}", "DAZI")
    yield labelled(f"{first:8.1f}{last:6.1f}{second - first:6.1f}", "ZEN1 / ZEN2 / DZEN")
    yield labelled(f"{len(bands):6d}", "# OF FREQUENCIES")
    for band, pattern in zip(bands, patterns, strict=True):
        yield labelled(f"   {BANDS[band].antex_code}", "START OF FREQUENCY")
        yield labelled("".join(f"{1000 * v:10.2f}" for v in pattern.offset_m), "NORTH / EAST / UP")
        yield "   NOAZI" + "".join(f"{1000 * value:8.2f}" for value in pattern.mean_m)
        yield labelled(f"   {BANDS[band].antex_code}", "END OF FREQUENCY")
    yield labelled("", "END OF ANTENNA")


def bias_lines(products: Products, start_gps_s: float, end_gps_s: float) -> Iterator[str]:
    """Observable-specific biases, constant over the span."""
    start, end = (
        f"{timescale.calendar(t):%Y:%j}:{t % DAY_S:05.0f}" for t in (start_gps_s, end_gps_s)
    )
    signals = np.argwhere(carried(products.satellites, products.bands))
    yield f"%=BIA 1.00 SIM {start} SIM {start} {end} A {2 * len(signals):08d}"
    yield from ["+FILE/REFERENCE", f" {'SOFTWARE':<19}kepler-ppp", "-FILE/REFERENCE"]
    yield "+BIAS/DESCRIPTION"
    yield from [f" {'BIAS_MODE':<40}ABSOLUTE", f" {'TIME_SYSTEM':<40}G"]
    yield from ["-BIAS/DESCRIPTION", "+BIAS/SOLUTION"]
    for kind, table_m in ("C", products.biases.code_m[0]), ("L", products.biases.phase_m[0]):
        for k, m in signals:
            yield (
                f" OSB{'':7}{products.satellites[k]}{'':11}{kind}{signal(products.bands[m])}{'':7}"
                f"{start} {end} ns   {-1e9 * table_m[k, m] / LIGHT_SPEED_M_S:21.6f} {0:11.4f}"
            )
    yield from ["-BIAS/SOLUTION", "%=ENDBIA"]
