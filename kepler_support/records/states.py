"""The table of states. The simulator, the filter and the results all read its rows."""

import math
from dataclasses import dataclass

import numpy as np

from kepler_support.core.constants import Array, wavelengths_m
from kepler_support.models.atmosphere import gradient_mapping
from kepler_support.models.products import Products
from kepler_support.records import levels
from kepler_support.records.terms import Entry, Signals
from kepler_support.records.tuning import Tuning, noise_growth

UNKNOWN_M = 100.0  # stands for "no idea" where a state joins a filter that is running
_UNKNOWN_SPEED_M_S = 100.0
_UNKNOWN_ACCELERATION_M_S2 = 10.0
_GRADIENT_TIME_S = 6 * 3600.0
_SIMULATED_OFFSET_M = 10.0  # between two systems' clocks
_PAPER_ROWS = {
    "position": "receiver", "clock": "receiver", "tropo": "receiver", "iono": "satellite",
    "ambiguity": "signal", "multipath": "signal", "velocity": "receiver",
    "acceleration": "receiver",
}  # fmt: skip


@dataclass(frozen=True)
class Kind:
    """One row: a kind of state. Down to `phase` it is a `Term`, but may hold arrays.

    A row with both a `walk` and a `correlation_s` gets the steps of both.
    """

    name: str
    per: str
    sigma: Array | float
    walk: Array | float = 0.0
    correlation_s: float = math.inf
    code: Entry = 1.0
    phase: Entry = 1.0
    components: int = 1  # of a state of the receiver; its functions give a column for each
    stream: str | None = None  # names the random numbers of a term; None if it is not drawn
    drawn_sigma: float | None = None  # if the simulator's spread is not the filter's prior
    drawn_once: bool = False  # and not at each epoch

    @property
    def has_prior(self) -> bool:
        return bool(np.isfinite(self.sigma).all())

    @property
    def decays(self) -> bool:
        return math.isfinite(self.correlation_s)

    def shape(self, satellites: int, bands: int) -> tuple[int, ...]:
        return {
            "receiver": (self.components,) if self.components > 1 else (),
            "satellite": (satellites,),
            "band": (bands,),
            "signal": (satellites, bands),
        }[self.per]

    def of_signals(self, states: Array, satellite: Array, band: Array) -> Array:
        """From an array of this kind's shape, each signal's own: (signals, components)."""
        if self.per == "receiver":
            return states.reshape(1, -1).repeat(len(satellite), axis=0)
        index = {"satellite": (satellite,), "band": (band,), "signal": (satellite, band)}
        return np.asarray(states[index[self.per]][:, None])

    def entries(self, signals: Signals) -> tuple[Array | None, Array | None]:
        """Of H, for the codes and for the phases; each (N, components), or None for zeros."""
        code = self._evaluated("code", self.code, signals)
        if self.phase is self.code:
            return code, code
        return code, self._evaluated("phase", self.phase, signals)

    def _evaluated(self, field: str, entry: Entry, signals: Signals) -> Array | None:
        count = len(signals.time_s)
        if not callable(entry):
            return np.full((count, self.components), entry) if entry else None
        function = f"term {self.name!r}: its {field} function"
        try:
            values = np.asarray(entry(signals))
        except Exception as error:
            raise ValueError(f"{function} raised {type(error).__name__}: {error}") from error
        if values.dtype.kind not in "biuf":
            raise ValueError(f"{function} must return real numbers, not {values.ravel()[:1]}")
        if values.ndim == 0:
            values = np.full(count, values)
        if values.shape != ((count,) if self.components == 1 else (count, self.components)):
            raise ValueError(
                f"{function} returned the shape {values.shape} for arrays of the shape {(count,)};"
                " return one number, or one for each entry of signals.elevation_rad"
            )
        values = values.reshape(count, self.components).astype(float)
        if not np.isfinite(values).all():
            bad = int(np.isfinite(values).all(axis=1).argmin())
            raise ValueError(
                f"{function} returned NaN or infinity, first at time_s = {signals.time_s[bad]:g}"
                f" and an elevation of {np.degrees(signals.elevation_rad[bad]):.1f}°"
            )
        return values


def paper_table(products: Products, tuning: Tuning) -> list[Kind]:
    """The states of Eq. (5), and of motion. `design_matrix` itself writes their entries of H."""
    t = tuning
    drift_cycles = np.asarray(t.ambiguity_walk_m) / wavelengths_m(products.bands)
    multipath_m = np.hypot(t.multipath_m, products.code_bias_sigma_m)
    kinds = [
        Kind("position", "receiver", math.inf, t.position_walk_m, components=3),
        Kind("clock", "receiver", math.inf, t.clock_walk_m),
        Kind("tropo", "receiver", t.tropo_prior_m, t.tropo_walk_m),
        Kind("iono", "satellite", t.iono_prior_m, t.iono_walk_m),
        Kind("ambiguity", "signal", math.inf, drift_cycles),
        Kind("multipath", "signal", multipath_m, t.multipath_walk_m),
    ]
    if t.motion != "static":
        kinds.append(Kind("velocity", "receiver", _UNKNOWN_SPEED_M_S, components=3))
    if t.motion == "acceleration":
        kinds.append(Kind("acceleration", "receiver", _UNKNOWN_ACCELERATION_M_S2, components=3))
    _check_paper_rows(kinds)
    return kinds


def _check_paper_rows(kinds: list[Kind]) -> None:
    """Refuse an edit of the table that Eq. (1)-(11) and the model of motion would not follow."""
    for kind, (name, per) in zip(kinds, [*_PAPER_ROWS.items(), ("", "")], strict=False):
        if (kind.name, kind.per, kind.code, kind.phase) != (name, per, 1.0, 1.0):
            raise ValueError(
                f"the row {kind.name!r}: the paper's states keep their order, their shapes and"
                " their entries in design_matrix; a further state belongs in _own_terms"
            )
        if name in ("position", "ambiguity") and np.isfinite(kind.sigma).any():
            raise ValueError(f"the row {name!r} cannot have a prior, for its mean is not known")
        if kind.decays and (name in ("velocity", "acceleration") or not kind.has_prior):
            raise ValueError(
                f"the row {name!r}: a correlation_s needs a finite sigma, and is not for motion"
            )


def term_table(products: Products, tuning: Tuning, start_s: float = 0.0) -> list[Kind]:
    """The states beyond Eq. (5): those of the project's that have a size, then the user's.

    `start_s` is the `time_s` of the run's first epoch.
    """
    own = [kind for kind in _own_terms(products, tuning, start_s) if np.any(kind.sigma)]
    for term in tuning.terms:
        if term.name in (*_PAPER_ROWS, *(kind.name for kind in own)):
            raise ValueError(f"term {term.name!r}: the filter has a state of that name already")
    users = [Kind(**vars(term), stream=f"term {term.name}") for term in tuning.terms]
    return own + users


def _own_terms(products: Products, t: Tuning, start_s: float) -> list[Kind]:
    other_system = products.other_system
    system_offset_m = UNKNOWN_M if other_system.any() else 0.0

    def tilt(signals: Signals) -> Array:
        towards = np.column_stack([np.cos(signals.azimuth_rad), np.sin(signals.azimuth_rad)])
        return np.asarray(gradient_mapping(signals.elevation_rad)[:, None] * towards)

    def of_other_system(signals: Signals) -> Array:
        return np.asarray(other_system[signals.satellite])

    def late_tag(signals: Signals) -> Array:
        """For a millisecond of error, and for a millisecond an hour of drift."""
        per_ms = signals.range_rate_m_s / -1000
        return np.column_stack([per_ms, per_ms * (signals.time_s - start_s) / 3600])

    def group_delay(signals: Signals) -> Array:
        return np.asarray(products.group_delay_m[signals.satellite, signals.band])

    def growth(signals: Signals) -> Array | float:
        return noise_growth(signals.elevation_rad) if t.elevation_weights else 1.0

    def of_satellites(field: str) -> Array | float:
        return levels.of_satellites(field, getattr(t, field), products.system, products.in_shell)

    return [
        Kind(
            "tropo_gradient", "receiver", t.tropo_gradient_m, correlation_s=_GRADIENT_TIME_S,
            code=tilt, phase=tilt, components=2,
        ),
        Kind(
            "receiver_bias", "band", t.receiver_bias_m, t.receiver_bias_walk_m,
            phase=0.0, stream="receiver bias", drawn_once=True,
        ),
        Kind(
            "system_offset", "receiver", system_offset_m, t.system_offset_walk_m,
            code=of_other_system, phase=of_other_system,
            stream="system offset", drawn_sigma=_SIMULATED_OFFSET_M,
        ),
        Kind(
            "time_tag", "receiver", np.array([t.time_tag_error_ms, t.time_tag_drift_ms]),
            np.array([t.time_tag_walk_ms, 0]), code=late_tag, phase=late_tag, components=2,
        ),
        Kind(
            "group_delay", "satellite", float(products.group_delay_m.any()),
            code=group_delay, phase=0.0,
        ),
        Kind(
            "orbit_error", "satellite", of_satellites("orbit_error_m"),
            correlation_s=t.orbit_error_time_s, stream="orbit",
        ),
        Kind(
            "satellite_clock_error", "satellite",
            np.hypot(of_satellites("satellite_clock_error_m"), products.clock_sigma_m),
            correlation_s=t.satellite_clock_error_time_s, stream="satellite clock",
        ),
        Kind(
            "phase_multipath", "signal", t.phase_multipath_m,
            correlation_s=t.phase_multipath_time_s,
            code=0.0, phase=growth, stream="phase multipath",
        ),
        Kind(
            "code_multipath", "signal", np.asarray(t.code_multipath_m),
            correlation_s=t.code_multipath_time_s,
            code=growth, phase=0.0, stream="code multipath",
        ),
        Kind(
            "satellite_bias", "satellite", of_satellites("satellite_bias_m"),
            stream="satellite bias", drawn_once=True,
        ),
    ]  # fmt: skip
