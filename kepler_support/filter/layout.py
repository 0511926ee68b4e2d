"""The one place that knows where each state sits in x, and each measurement in z."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn, Self

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import NOMINAL_TROPO_M, Array, wavelengths_m
from kepler_support.models.products import Products
from kepler_support.models.signal_path import Geometry
from kepler_support.records.measurements import Corrected, Measurements
from kepler_support.records.states import UNKNOWN_M, paper_table, term_table
from kepler_support.records.terms import Signals
from kepler_support.records.tuning import Tuning, noise_growth

NOISE_FLOOR_M = 1e-4  # a filter cannot weigh measurements that it takes for exact
# Within the receiver's own states, as `Layout.own` gathers them
POSITION, CLOCK, TROPO, VELOCITY = slice(0, 3), 3, 4, slice(5, 8)


class Catalogue:
    """Every state that can occur in a run, numbered, with its prior and its process noise."""

    def __init__(
        self, products: Products, tuning: Tuning, origin_gps_s: float, start_gps_s: float
    ) -> None:
        """A term's time counts from `origin_gps_s`, and the run begins at `start_gps_s`."""
        self.products, self.tuning, self.origin_gps_s = products, tuning, origin_gps_s
        self.wavelength_m = wavelengths_m(products.bands)
        self.order = checks.MOTIONS.index(tuning.motion)
        K, M = len(products.satellites), len(products.bands)
        levels_m = tuning.code_noise_m, tuning.phase_noise_m
        self.noise_m = np.array([np.broadcast_to(level_m, M) for level_m in levels_m])
        self.terms = term_table(products, tuning, start_gps_s - origin_gps_s)
        self.kinds = paper_table(products, tuning) + self.terms
        self.index: dict[str, Array] = {}
        self.size = 0
        columns = []
        for kind in self.kinds:
            shape = kind.shape(K, M)
            count = math.prod(shape)
            # Column-major, for Eq. (6) runs through the satellites of one band first.
            self.index[kind.name] = self.size + np.arange(count).reshape(shape, order="F")
            statistics = kind.sigma, kind.walk, kind.correlation_s
            columns.append([np.full(shape, value, float).ravel(order="F") for value in statistics])
            self.size += count
        self.prior_sigma, self.walk, self.correlation_s = np.concatenate(columns, axis=1)
        self.walked_s = np.zeros(self.size)  # how long a state has walked before the run begins

    @classmethod
    def of(cls, measurements: Measurements) -> Self:
        given = measurements
        catalogue = cls(given.products, given.tuning, given.origin_gps_s, given.gps_s[0])
        if given.source is None:  # a real receiver's priors hold at any time
            catalogue._start_late(given)
        return catalogue

    def _start_late(self, given: Measurements) -> None:
        """Widen the priors for a run that starts after its states were drawn, and have walked."""
        risen_gps_s = given.origin_gps_s if given.risen_gps_s is None else given.risen_gps_s
        in_view_s = np.maximum(given.gps_s[0] - np.atleast_1d(risen_gps_s), 0)
        since_s = {"satellite": in_view_s, "signal": in_view_s[:, None]}
        names = ["tropo", *(term.name for term in self.tuning.terms)]
        # The paper's own filter takes its metre of multipath at any start.
        if np.isfinite(self.prior_sigma[self.index["iono"]]).all():
            names += ["iono", "multipath"]
        for kind in self.kinds:
            if kind.name in names:
                walked_s = since_s.get(kind.per, given.gps_s[0] - self.origin_gps_s)
                self.walked_s[self.index[kind.name]] = walked_s

    @property
    def paper_size(self) -> int:
        """How many states Eq. (5) has. They come first."""
        return int(self.index["multipath"].max()) + 1

    @property
    def own_size(self) -> int:
        return VELOCITY.stop if self.order else VELOCITY.start

    def of_kind(self, values: Array, name: str) -> Array:
        """Pick one kind's columns out of (E, all states), as a view in that kind's own shape."""
        index = self.index[name]
        block = values[:, index.min() : index.max() + 1]
        return block.T.reshape(*index.shape, -1, order="F").transpose(-1, *range(index.ndim))

    def keys(self, signals: Array) -> Array:
        """The numbers of the states that it takes to track these signals, (K, M)."""
        present = np.ones(self.size, bool)
        satellites = signals.any(axis=1)
        for kind in self.kinds:
            if kind.per == "satellite":
                present[self.index[kind.name]] = satellites
            elif kind.per == "signal":
                present[self.index[kind.name]] = signals
        return np.flatnonzero(present)


@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """Where each state sits in x, and each measurement in z. `len(layout)` counts the states.

    `layout[name]` gives the indices in x of one kind of state, with -1 for a satellite or signal
    that has none. These are always there:

        "position" (3,)     "clock" ()     "tropo" ()     "iono" (K,)
        "ambiguity" (K, M)  "multipath" (K, M)

    These are there if the scenario or `assume` gives them a size, as is each `Term` by its name:

        "velocity", "acceleration" (3,)     "tropo_gradient", "time_tag" (2,)
        "system_offset" ()                  "receiver_bias" (M,)
        "orbit_error", "satellite_clock_error", "satellite_bias", "group_delay" (K,)
        "phase_multipath", "code_multipath" (K, M)

    kinds: the name of each state of x. `indices(name)` gives all of one kind, in rising order.
    prior_variance, prior_mean: (n,), as `initialize` takes them.
    signals: the satellite and the band of each code in z. The phases follow, in the same order.
    tracked, observed: (K, M), the signals that have states, and those of them that are measured.
    reference: (M,), each band's reference satellite; -1 if the band has no signal.
    catalogue: every state that can occur in the run.

    `stack(corrected, epochs)` gives z, and `noise_variance(elevation_rad)` the diagonal of R.
    """

    catalogue: Catalogue
    tracked: Array
    observed: Array
    reference: Array

    @cached_property
    def keys(self) -> Array:
        """(n,): each state's number in the catalogue."""
        return self.catalogue.keys(self.tracked)

    @cached_property
    def place(self) -> Array:
        """The inverse of `keys`: where each state of the catalogue sits in x, or -1."""
        place = np.full(self.catalogue.size, -1)
        place[self.keys] = np.arange(len(self.keys))
        return place

    @cached_property
    def signals(self) -> tuple[Array, Array]:
        """The satellite and the band of each code in z, which are also those of each phase."""
        band, satellite = np.nonzero(self.observed.T)
        return satellite, band

    @cached_property
    def own(self) -> Array:
        """Where the receiver's position, clock, troposphere and velocity, if any, sit in x."""
        kinds = "position", "clock", "tropo", "velocity"
        return np.hstack([self[kind] for kind in kinds if kind in self])

    @cached_property
    def has_four(self) -> bool:
        return bool(self.observed.any(axis=1).sum() >= 4)

    @cached_property
    def suspects(self) -> tuple[Array, Array]:
        """What screening may blame: one measurement, or all phases of one satellite together.

        Returns the row of z that stands for each suspect, first the single ones and then the
        satellites. And it returns a (rows of z, satellites) matrix, with 1 at a satellite's phases.
        """
        satellite, count = self.signals[0], len(self.signals[0])
        in_view, first = np.unique(satellite, return_index=True)
        together = np.vstack([np.zeros((count, len(in_view))), satellite[:, None] == in_view])
        return np.append(np.arange(2 * count), count + first), together

    def __len__(self) -> int:
        return len(self.keys)

    def __contains__(self, kind: str) -> bool:
        return kind in self.catalogue.index

    def __getitem__(self, kind: str) -> Array:
        if kind not in self._places:
            raise KeyError(
                f"{kind!r} is no kind of state here; there are {', '.join(self._places)}"
            )
        return self._places[kind]

    def __iter__(self) -> NoReturn:
        raise ValueError(
            "a layout is no list: layout.kinds names each state of x,"
            ' and layout["iono"] gives the indices of one kind'
        )

    @cached_property
    def _places(self) -> dict[str, Array]:
        return {kind: np.asarray(self.place[index]) for kind, index in self.catalogue.index.items()}

    def indices(self, kind: str) -> Array:
        """The indices in x of all states of a kind, in rising order."""
        return np.sort(self[kind][self[kind] >= 0])

    @property
    def kinds(self) -> list[str]:
        """The kind of each state of x."""
        return [kind for kind in self.catalogue.index for _ in self.indices(kind)]

    @property
    def prior_variance(self) -> Array:
        """(n,), at the run's first epoch: infinite for the states of which nothing is known."""
        states = self.catalogue
        return np.asarray((states.prior_sigma**2 + states.walk**2 * states.walked_s)[self.keys])

    @property
    def prior_mean(self) -> Array:
        """(n,): zero, but for a simulated troposphere that has a prior.

        Of a real one, the pre-correction has taken off the standard atmosphere already.
        """
        mean = np.zeros(len(self))
        if np.isfinite(self.catalogue.prior_sigma[TROPO]) and not self.catalogue.products.niell:
            mean[self["tropo"]] = NOMINAL_TROPO_M
        return mean

    @property
    def prior_variance_with_tropo(self) -> Array:
        """`prior_variance`, with `UNKNOWN_M` as the σ of a troposphere that has no prior."""
        variance = self.prior_variance
        variance[self["tropo"]] = min(variance[self["tropo"]], UNKNOWN_M**2)
        return variance

    @cached_property
    def band_clocks(self) -> Array:
        """The indices of the reference ambiguities, whose places the band clocks take."""
        bands = np.flatnonzero(self.reference >= 0)
        return np.asarray(self["ambiguity"][self.reference[bands], bands])

    @property
    def reduced_order(self) -> Array:
        """The states of Eq. (10), in its order, as indices of the filter's state."""
        order = np.delete(np.arange(len(self)), [self["clock"], *self.band_clocks])
        return np.insert(order, self["clock"], self.band_clocks)

    def stack(self, corrected: Corrected, epochs: int | slice = 0) -> Array:
        """Stack codes and phases into z: (2·signals,) for one epoch, or with an axis of epochs."""
        rows = (epochs, *self.signals)
        axis = int(isinstance(epochs, slice))
        return np.concatenate([corrected.code_m[rows], corrected.phase_m[rows]], axis)

    def elevation_factor(self, elevation_rad: Array) -> Array:
        """By how much each signal's noise exceeds that at the zenith, (..., signals)."""
        of_signals = elevation_rad[..., self.signals[0]]
        weighted = self.catalogue.tuning.elevation_weights
        return noise_growth(of_signals) if weighted else np.ones_like(of_signals)

    def noise_variance(self, elevation_rad: Array) -> Array:
        """The diagonal of R, for elevations of shape (..., K)."""
        factor = self.elevation_factor(elevation_rad)
        sigma = [factor * noise for noise in self.catalogue.noise_m[:, self.signals[1]]]
        return np.asarray(np.maximum(np.concatenate(sigma, axis=-1), NOISE_FLOOR_M) ** 2)

    def enter_terms(self, H: Array, geometry: Geometry) -> None:
        """Fill in a design matrix's columns for the states beyond Eq. (5)."""
        catalogue = self.catalogue
        if not (catalogue.terms and self.observed.any()):
            return
        k, m = self.signals
        code, phase = np.arange(2 * len(k)).reshape(2, -1)
        signals = Signals.of(geometry, catalogue.products, catalogue.origin_gps_s, k, m)
        for term in catalogue.terms:
            columns = term.of_signals(self[term.name], k, m)
            for rows, entries in zip((code, phase), term.entries(signals), strict=True):
                if entries is not None:
                    H[..., rows[:, None], columns] = entries.reshape(*H.shape[:-2], *columns.shape)
