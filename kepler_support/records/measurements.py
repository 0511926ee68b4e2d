"""Raw and pre-corrected measurements, and the truth that a simulation attaches to them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import Array, memory_s
from kepler_support.models.products import Products
from kepler_support.models.signal_path import MANY_SATELLITES, Geometry
from kepler_support.models.tables import sampling_s
from kepler_support.records.tuning import Tuning

_PER_RUN = ("clock_m", "tropo_m", "iono_m", "multipath_m", "further_multipath_m")


@dataclass(frozen=True)
class Visit:
    """A span in which the antenna stood on one point. The same number means the same point."""

    point: int
    first_gps_s: float
    last_gps_s: float
    marker: str
    antenna: str
    antenna_height_m: float | None


@dataclass(frozen=True)
class Source:
    """What the files of real measurements say of themselves.

    marker, receiver, antenna, antenna_height_m: from the observations' header and events.
    frame: of the orbits, and so of the position.
    centres: who made the "orbits", "clocks" and "phase biases".
    shortage: why no epoch has enough satellites, if that is so.
    visits: if the antenna changed points, each stay's `marker`, `first_gps_s` and `last_gps_s`.
    """

    marker: str
    receiver: str
    antenna: str
    antenna_height_m: float | None
    frame: str
    centres: dict[str, list[str]]
    shortage: str
    visits: tuple[Visit, ...] = ()

    def within(self, gps_s: Array) -> Self:
        """For some of the epochs. The marker and the antenna are those of their last visit."""
        visits = [v for v in self.visits if v.first_gps_s <= gps_s[-1] and gps_s[0] <= v.last_gps_s]
        if not visits:
            return replace(self, visits=())
        last = visits[-1]
        return replace(
            self, marker=last.marker, antenna=last.antenna,
            antenna_height_m=last.antenna_height_m, visits=tuple(visits),
        )  # fmt: skip


@dataclass(frozen=True, repr=False)
class Truth:
    """The states of Eq. (5) as simulated. Of a real receiver, at most the position is known.

    position_m, velocity_m_s: ECEF, (E, 3).
    clock_m, tropo_m: the receiver's clock and the zenith delay, (E,).
    iono_m: at the zenith, on E1, (E, K).
    multipath_m, ambiguity_cycles: the paper's code multipath, and the integers, (E, K, M).
    further_multipath_m, total_multipath_m: (E, K, M), what a scenario's `code_multipath_m` adds to
        each code, or None; and the sum of both kinds.
    receiver_phase_bias_m, windup_cycles: (E, M) and (E, K).
    terms: the values of each `Term`, by its name.
    """

    position_m: Array
    velocity_m_s: Array | None = None
    clock_m: Array | None = None
    tropo_m: Array | None = None
    iono_m: Array | None = None
    multipath_m: Array | None = None
    ambiguity_cycles: Array | None = None
    receiver_phase_bias_m: Array | None = None
    windup_cycles: Array | None = None
    terms: dict[str, Array] = field(default_factory=dict)
    further_multipath_m: Array | None = None

    @property
    def total_multipath_m(self) -> Array | None:
        if self.multipath_m is None or self.further_multipath_m is None:
            return self.multipath_m
        return np.asarray(self.multipath_m + self.further_multipath_m)

    def arrays(self) -> dict[str, Array]:
        """All that is known, but for the terms."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def __getitem__(self, epochs: slice) -> Self:
        arrays = {name: value[epochs] for name, value in self.arrays().items()}
        return type(self)(**arrays, terms={name: of[epochs] for name, of in self.terms.items()})


@dataclass(frozen=True, repr=False)
class Measurements:
    """Code and phase of E epochs, K satellites and M bands, as `simulate` and `load` return them.

    gps_s, time_s: the time tags, (E,), in seconds of GPS time since 1980, and since the first.
    satellites, bands: their K and M names.
    code_m, phase_m: (E, K, M), NaN where nothing was received. A phase is cycles times wavelength.
    observed, heard: where there is code and phase, (E, K, M), and on any band, (E, K).
    slip: (E, K, M), true where a new ambiguity starts.
    tag_offset_m: (E,), how far the tags run ahead of GPS time, times the speed of light.
    products: the orbits, clocks, biases and antennas.
    tuning: the `Tuning` that `solve` assumes unless told otherwise.
    truth: a `Truth`, or None. The filter never reads it.
    notes, alarms: what `load` left out or guessed, and those notes that bear on the position.
    source: a `Source` after `load`, and otherwise None.
    origin_gps_s, risen_gps_s: the first epoch before any `window`; and when each satellite, (K,),
        that a simulated window opens on had come into view.

    Inside the simulator and the filter, codes and phases have one more axis, for the runs.
    """

    gps_s: Array
    code_m: Array
    phase_m: Array
    slip: Array
    tag_offset_m: Array
    products: Products
    tuning: Tuning
    truth: Truth | None = None
    notes: tuple[str, ...] = ()
    source: Source | None = None
    alarms: tuple[str, ...] = ()

    origin_gps_s: float = field(default=math.nan, kw_only=True)
    risen_gps_s: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if math.isnan(self.origin_gps_s) and len(self.gps_s):
            object.__setattr__(self, "origin_gps_s", float(self.gps_s[0]))
        if self.source and math.isfinite(self.tuning.iono_prior_m):
            raise ValueError(
                "assume: iono_prior_m stands for a network's corrections of the ionosphere,"
                " and real data has none; it serves simulations only"
            )

    def __len__(self) -> int:
        return len(self.gps_s)

    def __repr__(self) -> str:
        return (
            f"Measurements({len(self)} epochs, {len(self.satellites)} satellites,"
            f" bands {'/'.join(map(str, self.bands))})"
        )

    def __getitem__(self, epochs: slice) -> Self:
        return replace(
            self,
            gps_s=self.gps_s[epochs],
            code_m=self.code_m[epochs],
            phase_m=self.phase_m[epochs],
            slip=self.slip[epochs],
            tag_offset_m=self.tag_offset_m[epochs],
            truth=self.truth and self.truth[epochs],
        )

    @property
    def time_s(self) -> Array:
        """(E,), since the first epoch."""
        return np.asarray(np.round(self.gps_s - self.gps_s[0], 6))

    @property
    def satellites(self) -> tuple[str, ...]:
        return self.products.satellites

    @property
    def bands(self) -> tuple[Any, ...]:
        return self.products.bands

    @property
    def observed(self) -> Array:
        """(E, K, M): where there is both code and phase."""
        one = self if self.code_m.ndim == 3 else self.run(0)
        return np.asarray(np.isfinite(one.code_m) & np.isfinite(one.phase_m))

    @property
    def heard(self) -> Array:
        """(E, K): the satellites that are observed on any band."""
        return np.asarray(self.observed.any(axis=2))

    def window(self, start_s: float = 0.0, duration_s: float = math.inf) -> Self:
        """Returns the epochs from `start_s` after the first, over `duration_s`; both ends count."""
        checks.in_order(self.gps_s)
        start_s = checks.number("start_s", start_s, 0, math.inf)
        end_s = start_s + checks.number("duration_s", duration_s, 0, math.inf)
        first, last = np.searchsorted(self.time_s, [start_s - 1e-4, end_s + 1e-4])
        if first >= last:
            raise ValueError(
                f"start_s: no epoch lies from {start_s:g} to {end_s:g} s;"
                f" the measurements span {self.time_s[-1]:g} s"
            )
        part = self[first:last]
        source = part.source and part.source.within(part.gps_s)
        part = replace(part, source=source, risen_gps_s=self._risen_gps_s(first))
        truth = part.truth
        if truth is None or truth.windup_cycles is None or truth.ambiguity_cycles is None:
            return part
        # A receiver that starts here cannot know the whole turns wound up before.
        same_pass = np.isfinite(truth.windup_cycles).cumprod(axis=0, dtype=bool)
        turns = np.where(same_pass, np.rint(truth.windup_cycles[0]), 0).astype(np.int32)
        truth = replace(
            truth,
            windup_cycles=truth.windup_cycles - turns,
            ambiguity_cycles=truth.ambiguity_cycles + turns[..., None],
        )
        return replace(part, truth=truth)

    def _risen_gps_s(self, epoch: int) -> Array | None:
        """(K,): the start of each satellite's last pass up to this epoch, or to an outage's end."""
        if self.source:
            return None
        heard = self.heard
        epoch += int(heard[epoch:].any(axis=1).argmax())
        longest_gap_s = memory_s(sampling_s(self.gps_s))
        risen_gps_s = np.full(len(self.satellites), self.origin_gps_s)
        if self.risen_gps_s is not None:
            risen_gps_s[:] = self.risen_gps_s
        for k, of_satellite in enumerate(heard[: epoch + 1].T):
            seen_gps_s = self.gps_s[: epoch + 1][of_satellite]
            before_gps_s = -np.inf if not of_satellite[0] else self.gps_s[0]
            is_rise = np.diff(seen_gps_s, prepend=before_gps_s) > longest_gap_s
            if is_rise.any():
                risen_gps_s[k] = seen_gps_s[is_rise][-1]
        return risen_gps_s

    def run(self, index: int) -> Self:
        """Returns the run of this `index`, of a block that has an axis of runs."""
        truth = self.truth
        if truth is not None:
            drawn = {n: of[..., index] for n, of in truth.arrays().items() if n in _PER_RUN}
            terms = {name: of[..., index] for name, of in truth.terms.items()}
            truth = replace(truth, **drawn, terms=terms)
        code, phase = self.code_m[..., index], self.phase_m[..., index]
        return replace(self, code_m=code, phase_m=phase, truth=truth)

    def blocks(self) -> Iterator[Self]:
        """Returns the epochs in blocks that have an axis for the one run, and no truth."""
        checks.in_order(self.gps_s)
        code, phase = self.code_m[..., None], self.phase_m[..., None]
        whole = replace(self, code_m=code, phase_m=phase, truth=None)
        longest = longest_block(len(self.satellites))
        return (whole[epochs] for epochs in block_slices(len(self), longest))

    def assuming(self, changes: Mapping[str, Any] | None, motion: str | None = None) -> Self:
        """Returns the same measurements, with `changes` and `motion` as `assume` and `motion` of
        `solve`.
        """
        return replace(self, tuning=self.tuning.assuming(changes, motion))

    def of_one_point(self) -> Self:
        """Returns what a static filter uses: all epochs blank, but for those of the last point."""
        visits = self.source.within(self.gps_s).visits if self.source else ()
        if not visits or self.tuning.motion != "static":
            return self
        there = np.zeros((len(self), 1, 1), bool)
        for visit in visits:
            if visit.point == visits[-1].point:
                there[(visit.first_gps_s <= self.gps_s) & (self.gps_s <= visit.last_gps_s)] = True
        code, phase = (np.where(there, values, np.nan) for values in (self.code_m, self.phase_m))
        return replace(self, code_m=code, phase_m=phase)


def longest_block(satellites: int) -> int:
    """The most epochs in a block: of very many satellites, only few may rise within one."""
    return 16 if satellites > MANY_SATELLITES else 1024


def block_slices(epochs: int, longest: int = 1024) -> Iterator[slice]:
    """Cut a run into blocks. The first is short, as the position is still rough then."""
    edges = [0, *range(min(64, longest), epochs, longest), epochs]
    return map(slice, edges[:-1], edges[1:])


@dataclass(frozen=True, repr=False)
class Corrected:
    """The left sides of Eq. (3)-(4), as `precorrect` returns them.

    code_m, phase_m: (E, K, M).
    geometry: the `Geometry` of these epochs.
    corrections_m: what was taken off, by name; each broadcasts to (E, K, M).
    windup_cycles: (E, K).
    """

    code_m: Array
    phase_m: Array
    geometry: Geometry
    corrections_m: dict[str, Array]
    windup_cycles: Array
