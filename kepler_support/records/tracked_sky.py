"""The sky of a twin: the orbits of a receiver's satellites, and which it tracked when."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from kepler_support.core.constants import Array, BandName
from kepler_support.models.orbits import Orbits
from kepler_support.models.tables import sampling_s


class TrackedSky:
    """What a twin holds as its `orbits`. Two are equal if they came from the same sky."""

    site_m: Array | None = None  # these three are missing in one that an older version pickled
    assumed_m: Mapping[str, float] = {}  # the twin's levels that its data could not tell
    _band_arcs: Mapping[BandName, Array] = {}

    def __init__(
        self,
        satellites: Sequence[str],
        in_shell: Array,
        orbits: Orbits,
        gps_s: Array,
        arcs: Array,
        band_arcs: dict[BandName, Array],
        sent: dict[BandName, Array],
        site_m: Array,
    ) -> None:
        """
        arcs: (E, K), numbers each satellite's unbroken arcs from 1; 0 where it was not tracked.
        band_arcs: by band, likewise, for one band may slip while the others go on.
        sent: by band, (K,), the satellites that it came from.
        site_m: where the receiver stood, ECEF.
        """
        self._band_arcs, self.site_m = band_arcs, site_m
        self.satellites, self.in_shell, self.orbits = tuple(satellites), in_shell, orbits
        self.origin_gps_s, self.span_s = float(gps_s[0]), float(gps_s[-1] - gps_s[0])
        self.systems = "".join(dict.fromkeys(name[0] for name in satellites))
        self._gps_s, self._arcs, self._sent = gps_s, arcs, sent
        self.interval_s = sampling_s(gps_s)
        halfway = orbits.states(gps_s[len(gps_s) // 2 :][:1])
        parts = gps_s, arcs, *band_arcs.values(), *sent.values(), *halfway
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
        self._identity = self.satellites, tuple(sent), digest

    def __repr__(self) -> str:
        return f"<the {len(self.satellites)} satellites that were tracked>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TrackedSky) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def of_systems(self, letters: str) -> list[int]:
        return [k for k, name in enumerate(self.satellites) if name[0] in letters]

    def arcs(self, gps_s: Array, bands: Sequence[BandName]) -> Array:
        """(E, K, M) at any times: 0 unless the epochs on both sides tracked the satellite.

        The number stays the same over a gap that the filter bridges. A band that the receiver
        lacked slips with its satellite.
        """
        near_s, last = 0.01 * self.interval_s, len(self._gps_s) - 1
        before = np.maximum(np.searchsorted(self._gps_s, gps_s + near_s) - 1, 0)
        after = np.minimum(np.searchsorted(self._gps_s, gps_s - near_s), last)
        is_recorded = self._gps_s[after] - self._gps_s[before] < 1.5 * self.interval_s
        tracked = is_recorded[:, None] & (self._arcs[before] > 0) & (self._arcs[after] > 0)
        numbers = np.dstack([self._band_arcs.get(band, self._arcs)[before] for band in bands])
        return np.asarray(tracked[..., None] * numbers)

    def carried(self, bands: Sequence[BandName]) -> Array:
        """(K, M). A band that the receiver lacked comes from every satellite."""
        everyone = np.ones(len(self.satellites), bool)
        return np.column_stack([self._sent.get(band, everyone) for band in bands])
