"""Physical constants and the signals of Galileo and GPS."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
BandName: TypeAlias = str | float  # a number is a frequency in MHz

LIGHT_SPEED_M_S = 299_792_458.0
GM_M3_S2 = 3.986004418e14
EARTH_RATE_RAD_S = 7.2921151467e-5
EARTH_RADIUS_M = 6_371_000.0
EQUATOR_RADIUS_M = 6_378_137.0
ELEVATION_MASK_DEG = 5.0  # of real data, unless another is asked for
MEMORY_S = 120.0  # a signal that stays away for longer starts afresh
NOMINAL_TROPO_M = 2.3  # the zenith delay round which a simulation starts
DAY_S = 86_400.0
MAD_TO_SIGMA = 1.4826  # of a normal distribution: its σ over the median of its sizes


class Band(NamedTuple):
    """A carrier, with the system letter and the digit that RINEX and ANTEX give it."""

    frequency_hz: float
    system: str
    digit: str

    @property
    def antex_code(self) -> str:
        return f"{self.system}0{self.digit}"


BANDS = {
    "E1": Band(1575.42e6, "E", "1"),
    "E5a": Band(1176.45e6, "E", "5"),
    "E5b": Band(1207.14e6, "E", "7"),
    "E5": Band(1191.795e6, "E", "8"),
    "E6": Band(1278.75e6, "E", "6"),
    "L1": Band(1575.42e6, "G", "1"),
    "L2": Band(1227.60e6, "G", "2"),
    "L5": Band(1176.45e6, "G", "5"),
}


class System(NamedTuple):
    name: str
    clock_bands: tuple[str, str]  # clock products refer to this ionosphere-free pair
    clock_codes: tuple[tuple[str, str], ...]  # of these codes
    modes: str  # of tracking, best first


SYSTEMS = {
    "E": System("Galileo", ("E1", "E5a"), (("C1C", "C5Q"), ("C1X", "C5X")), "CQXBIZA"),
    "G": System("GPS", ("L1", "L2"), (("C1W", "C2W"),), "WPYCLQXSID"),
}


def memory_s(interval_s: float) -> float:
    """How long a signal may stay away and keep its states: sparse epochs are no gap."""
    return max(MEMORY_S, 1.5 * interval_s)


def first_system(bands: Sequence[BandName]) -> str:
    """The letter of the first band that has a name; Galileo's if none has."""
    return next((BANDS[band].system for band in bands if isinstance(band, str)), "E")


def band_label(band: BandName) -> str:
    return band if isinstance(band, str) else f"{band:g} MHz"


def carriers(bands: Sequence[BandName]) -> list[Band]:
    """A frequency belongs to the first band's system, and has no digit in files."""
    return [
        BANDS[band] if isinstance(band, str) else Band(1e6 * band, first_system(bands), "")
        for band in bands
    ]


def carried(satellites: Sequence[str], bands: Sequence[BandName]) -> Array:
    """(K, M): which satellite sends on which band. A lone constellation sends on all."""
    letters = np.array([name[0] for name in satellites])
    own: Array = letters[:, None] == np.array([band.system for band in carriers(bands)])
    return own if len(set(letters)) > 1 else np.ones_like(own)


def frequencies_hz(bands: Sequence[BandName]) -> Array:
    return np.array([band.frequency_hz for band in carriers(bands)])


def wavelengths_m(bands: Sequence[BandName]) -> Array:
    """Returns λ_m of Eq. (1) in metres, (M,), for `bands`: names, or frequencies in MHz."""
    return LIGHT_SPEED_M_S / frequencies_hz(bands)


def group_delay_factors(bands: Sequence[str]) -> Array:
    """How the code bias that a satellite's clock product leaves open shows on each band, (M,).

    It cancels in the clock's ionosphere-free pair. E5a, E5b and E5 are one signal, with one delay.
    """
    return iono_factors(["E5a" if band.startswith("E5") else band for band in bands])


def iono_factors(bands: Sequence[BandName]) -> Array:
    """Returns q²_1m of Eq. (1), (M,): the ionosphere on each of the `bands`, over that on E1."""
    return np.asarray((BANDS["E1"].frequency_hz / frequencies_hz(bands)) ** 2)


# plotly's "Share chart" button offers an upload, and a chart may hold the user's position.
PLOTLY_CONFIG = {"showSendToCloud": False}
