"""The antenna and its height as the user gives them, in place of what the files say."""

from dataclasses import dataclass, replace

from kepler_support.core import checks
from kepler_support.formats.rinex_observations import Station

_HIGHEST_M = 100.0


@dataclass(frozen=True)
class Overrides:
    antenna: str | None = None
    height_m: float | None = None

    def applied_to(self, station: Station) -> Station:
        if self.antenna is not None:
            station = replace(station, antenna=self.antenna, antenna_given=True)
        if self.height_m is not None:
            east, north, _ = station.eccentricity_enu_m
            station = replace(
                station, eccentricity_enu_m=(east, north, self.height_m), has_height=True
            )
        return station


def checked(antenna: str | None, height_m: float | None) -> Overrides:
    if antenna is not None:
        if not isinstance(antenna, str) or not antenna.strip():
            raise ValueError(
                f'antenna must be a name as in ANTEX, such as "TRM57971.00 NONE", not {antenna!r}'
            )
        antenna = " ".join(antenna.upper().split())
    if height_m is not None:
        height_m = checks.number("the antenna height in metres", height_m, -_HIGHEST_M, _HIGHEST_M)
    return Overrides(antenna, height_m)
