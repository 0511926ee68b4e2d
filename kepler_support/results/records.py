"""What `solve`, `monte_carlo` and `sweep` return.

Errors are estimate minus truth, and NaN where the truth is not known.
"""

from dataclasses import dataclass, field
from functools import cached_property
from textwrap import indent
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kepler_support.core import checks
from kepler_support.core.constants import Array, wavelengths_m
from kepler_support.models.frames import length, local_axes
from kepler_support.records.measurements import Truth

COMPONENTS = ("3d", "axes", "horizontal", "vertical")
_OWN_STATES = indent(
    """\
time_s: (E,), since the first epoch.
solved: (E,), measured by four satellites or more. Otherwise estimates are predictions, or NaN.
position_m, position_sigma_m, position_error_m: (E, 3), ECEF, with the integers where they are used.
position_covariance_m2, position_error_enu_m: (E, 3, 3); the error as east, north and up, (E, 3).
float_position_m, float_position_sigma_m, float_position_error_m, float_covariance_m2: the same
    without the integers.
position_nees: (E,), eᵀP⁻¹e of the float position. Its mean is 3 if the filter is consistent.
velocity_m_s, velocity_sigma_m_s, velocity_error_m_s: (E, 3); zero for a static filter.
clock_m, clock_sigma_m, clock_error_m: (E,), the receiver's clock times the speed of light.
tropo_m, tropo_sigma_m, tropo_error_m: (E,), the total zenith delay.
fixed, wrong_fix: (E,), the integers are fixed; and to some that a simulated truth contradicts.
    The truth of an ambiguity is unknown after a slip that was added to the simulated phases.
success_rate, first_fix_s: (E,), NaN without `fix`; the time of the first fix, or infinity.
terms: a `TermEstimate` for each `Term`, by its name.
truth: a `Truth`, or None. An error is estimate minus truth, and NaN where that is not known.""",
    "    ",
).lstrip()


def _sigmas(covariance: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("eii->ei", covariance)))


def _east_north_up(error_m: Array, true_m: Array) -> Array:
    return np.asarray(np.einsum("eij,...ej->...ei", local_axes(true_m), error_m, optimize=True))


def error_size_m(error_m: Array, true_m: Array | None, component: str) -> Array:
    """From ECEF errors, (..., E, 3), at the true positions, (E, 3), to their sizes, (..., E)."""
    match checks.choice("component", component, COMPONENTS):
        case "3d":
            return length(error_m)
        case "axes":
            return np.asarray(np.abs(error_m).max(axis=-1))
    local_m = error_m if true_m is None else _east_north_up(error_m, true_m)
    return length(local_m[..., :2]) if component == "horizontal" else np.abs(local_m[..., 2])


def wait_s(time_s: Array, size_m: Array, threshold_m: float) -> Array:
    """The time from which errors of the sizes (..., E) stay below the threshold."""
    outside = ~(size_m < threshold_m)
    after_last = (outside * np.arange(1, len(time_s) + 1)).max(axis=-1)
    return np.asarray(np.append(time_s, np.inf)[after_last])[()]


def first_fix_s(time_s: Array, fixed: Array) -> Array:
    """The time of the first of the epochs that are `fixed`, (..., E); infinite if there is none."""
    return np.asarray(np.where(fixed, time_s, np.inf).min(axis=-1))[()]


def stays_below_from(time: ArrayLike, size: ArrayLike, threshold: float) -> Array:
    """Returns the `time` from which a `size` stays below a `threshold` to the end: a wait.

    time, size: (E,), in any unit; and (E,), or (R, E) for R runs. NaN is not below.

    It is infinite if the last size is not below.

    >>> print(kp.stays_below_from([0, 1, 2, 3, 4], [60, 15, 30, 18, 10], 20))
    3.0
    """
    time, size = np.asarray(time, float), np.ma.filled(np.ma.asarray(size, float), np.nan)
    if time.ndim != 1 or not time.size or size.shape[-1:] != time.shape:
        raise ValueError(
            f"size must have a value for each time; their shapes are {size.shape} and {time.shape}"
        )
    return wait_s(time, size, checks.number("threshold", threshold, -np.inf, np.inf))


@dataclass(frozen=True, repr=False)
class TermEstimate:
    """A `Term` as the filter found it. By its `per`, arrays are (E,), (E, K), (E, M) or (E, K, M).

    value, sigma: the estimate, and its σ.
    error: estimate minus truth; NaN unless a term of that name and kind was simulated.

    A batch keeps terms of the receiver or of a band, with an axis of runs before `value` and
    `error`.
    """

    value: Array
    sigma: Array
    error: Array  # NaN unless a term of that name and kind was simulated

    def __repr__(self) -> str:
        return f"TermEstimate(value, sigma and error of the shape {self.value.shape})"


@dataclass(frozen=True, repr=False, kw_only=True)
class Batch:
    __doc__ = f"""The receiver's own states in R runs of E epochs, as `monte_carlo` returns them.

    Estimates, errors, `fixed`, `wrong_fix` and `first_fix_s` have an axis of runs before the shape
    below. The rest is shared. Where runs use the integers, the covariance is their mean.

    {_OWN_STATES}
    """

    time_s: Array
    solved: Array
    position_m: Array
    position_covariance_m2: Array
    float_position_m: Array
    float_covariance_m2: Array
    velocity_m_s: Array
    velocity_sigma_m_s: Array
    clock_m: Array
    clock_sigma_m: Array
    tropo_m: Array
    tropo_sigma_m: Array
    fixed: Array
    wrong_fix: Array
    success_rate: Array
    truth: Truth | None
    terms: dict[str, TermEstimate] = field(default_factory=dict)

    def __repr__(self) -> str:
        runs = f"{len(self.fixed)} runs, " if self.fixed.ndim > 1 else ""
        return f"{type(self).__name__}({runs}{len(self.time_s)} epochs)"

    def _true(self, name: str) -> Array:
        return np.asarray(self.truth.arrays().get(name, np.nan) if self.truth else np.nan)

    @property
    def position_sigma_m(self) -> Array:
        return _sigmas(self.position_covariance_m2)

    @property
    def float_position_sigma_m(self) -> Array:
        return _sigmas(self.float_covariance_m2)

    @cached_property
    def position_error_m(self) -> Array:
        return np.asarray(self.position_m - self._true("position_m"))

    @property
    def float_position_error_m(self) -> Array:
        return np.asarray(self.float_position_m - self._true("position_m"))

    @property
    def position_error_enu_m(self) -> Array:
        """The position error as east, north and up."""
        if self.truth is None:
            return self.position_error_m
        return _east_north_up(self.position_error_m, self.truth.position_m)

    @property
    def velocity_error_m_s(self) -> Array:
        return np.asarray(self.velocity_m_s - self._true("velocity_m_s"))

    @property
    def clock_error_m(self) -> Array:
        return np.asarray(self.clock_m - self._true("clock_m"))

    @property
    def tropo_error_m(self) -> Array:
        return np.asarray(self.tropo_m - self._true("tropo_m"))

    @property
    def position_nees(self) -> Array:
        """(..., E): eᵀ P⁻¹ e of the float position; χ² with 3 degrees of freedom if all is well."""
        known = np.isfinite(self.float_covariance_m2)
        inverse = np.linalg.inv(np.where(known, self.float_covariance_m2, np.eye(3)))
        error = self.float_position_error_m
        return np.asarray((np.einsum("eij,...ej->...ei", inverse, error) * error).sum(axis=-1))

    @property
    def first_fix_s(self) -> Array:
        """The time of the first fixed epoch of each run; infinite if there is none."""
        return first_fix_s(self.time_s, self.fixed)

    def error_size_m(self, component: str = "3d") -> Array:
        """Returns the size of the position's error in metres, (E,), or (R, E) in a batch.

        component: "3d", "horizontal", "vertical", or "axes" for the largest of X, Y and Z.
        """
        true_m = self.truth.position_m if self.truth else None
        return error_size_m(self.position_error_m, true_m, component)

    def convergence_time_s(self, threshold_m: float = 0.2, component: str = "3d") -> Array:
        """Returns each run's wait: the time from which its error stays below `threshold_m` to the
        end.

        component: as in `error_size_m`. The wait is infinite if the last epoch is not below.
        """
        threshold_m = checks.number("threshold_m", threshold_m, 0, np.inf)
        if self.truth is None:
            raise ValueError("convergence needs the true position: give load() known_position_m")
        return wait_s(self.time_s, self.error_size_m(component), threshold_m)


@dataclass(frozen=True, repr=False, kw_only=True)
class Solution(Batch):
    __doc__ = f"""One run of E epochs, K satellites and M bands, as `solve` returns it.

    A signal's states are NaN where it is not measured. `convergence_time_s()` gives the wait.

    {_OWN_STATES}
    gps_s, satellites, bands: as in `Measurements`.
    reference: (E, M), an index into `satellites`; -1 for none, and for the full state.
    band_clock_m, band_clock_sigma_m, band_clock_error_m: (E, M), the clocks of Eq. (7).
    iono_m, iono_sigma_m, iono_error_m: (E, K), at the zenith, on E1.
    ambiguity_cycles, ambiguity_sigma_cycles, ambiguity_error_cycles: (E, K, M), against the
        reference satellite, which has NaN.
    multipath_m, multipath_sigma_m, multipath_error_m: (E, K, M). These and the ambiguities are
        those of Eq. (7), or of Eq. (5) with `state="full"`.
    total_multipath_m, total_multipath_sigma_m, total_multipath_error_m: likewise, together with
        the filter's state for `code_multipath_m`, if it has one.
    code_innovation_m, phase_innovation_m: (E, K, M), z - Hx before the update; NaN at first.
    code_residual_m, phase_residual_m: (E, K, M), z - Hx after it.
    whitened_innovation: (E, 2, K, M), of code and phase; independent N(0, 1) if all is well.
    rejected, slipped: (E, K, M), the outliers and the cycle slips that the filter found.
    final_ambiguities: ΔN at the last epoch in cycles, (n,), and its covariance, (n, n).
    notes, alarms: what `solve` warned of, and those notes that bear on the position.
    """

    gps_s: Array
    satellites: tuple[str, ...]
    bands: tuple[Any, ...]
    reference: Array
    band_clock_m: Array
    band_clock_sigma_m: Array
    iono_m: Array
    iono_sigma_m: Array
    ambiguity_cycles: Array
    ambiguity_sigma_cycles: Array
    multipath_m: Array
    multipath_sigma_m: Array
    code_innovation_m: Array
    phase_innovation_m: Array
    code_residual_m: Array
    phase_residual_m: Array
    whitened_innovation: Array
    rejected: Array
    slipped: Array
    final_ambiguities: tuple[Array, Array]
    notes: tuple[str, ...] = ()
    alarms: tuple[str, ...] = ()
    _total_multipath: Array | None = None  # (2, E, K, M): estimate and σ, if there are two kinds

    def _true_reference_cycles(self) -> Array:
        """(E, 1, M): N_ref + β_u/λ, which Eq. (7) moves from state to state."""
        cycles = self._true("ambiguity_cycles")
        if cycles.ndim == 0:
            return np.full((1, 1, 1), np.nan)
        of_reference = np.take_along_axis(cycles, self.reference[:, None], axis=1)
        return np.where(self.reference[:, None] >= 0, of_reference + self._true_bias_cycles(), 0)

    def _true_bias_cycles(self) -> Array:
        cycles = self._true("receiver_phase_bias_m") / wavelengths_m(self.bands)
        return np.asarray(cycles[..., None, :])

    @property
    def band_clock_error_m(self) -> Array:
        moved_m = self._true_reference_cycles()[:, 0] * wavelengths_m(self.bands)
        return np.asarray(self.band_clock_m - self._true("clock_m")[..., None] - moved_m)

    @property
    def iono_error_m(self) -> Array:
        return np.asarray(self.iono_m - self._true("iono_m"))

    @property
    def ambiguity_error_cycles(self) -> Array:
        moved = self._true_reference_cycles() - self._true_bias_cycles()
        return np.asarray(self.ambiguity_cycles - self._true("ambiguity_cycles") + moved)

    @property
    def multipath_error_m(self) -> Array:
        moved_m = self._true_reference_cycles() * wavelengths_m(self.bands)
        return np.asarray(self.multipath_m - self._true("multipath_m") + moved_m)

    @property
    def total_multipath_m(self) -> Array:
        return self.multipath_m if self._total_multipath is None else self._total_multipath[0]

    @property
    def total_multipath_sigma_m(self) -> Array:
        return self.multipath_sigma_m if self._total_multipath is None else self._total_multipath[1]

    @property
    def total_multipath_error_m(self) -> Array:
        true_m = self.truth.arrays().get("further_multipath_m", 0) if self.truth else 0
        further_error_m = self.total_multipath_m - self.multipath_m - true_m
        return np.asarray(self.multipath_error_m + further_error_m)


@dataclass(frozen=True, repr=False)
class Summary:
    """What `sweep` keeps of a batch of R runs and E epochs.

    time_s: (E,), since the first epoch.
    convergence_time_s: the waits, each (R,), by "3d", "axes", "horizontal" and "vertical".
    first_fix_s: (R,), infinite without a fix.
    fixed_share, wrong_fix_share: (E,), the share of all runs that are fixed, and wrongly fixed.
    position_sigma_m, tropo_sigma_m: (E, 3) and (E,).
    rms_error_m, mean_nees: (E,), of the 3-D position over the runs.
    """

    time_s: Array
    convergence_time_s: dict[str, Array]
    first_fix_s: Array
    wrong_fix_share: Array
    fixed_share: Array
    position_sigma_m: Array
    rms_error_m: Array
    mean_nees: Array
    tropo_sigma_m: Array

    @classmethod
    def of(cls, batch: Batch, threshold_m: float) -> "Summary":
        """Returns the summary of a `batch`, whose runs converge at `threshold_m`."""
        return cls(
            batch.time_s,
            {name: batch.convergence_time_s(threshold_m, name) for name in COMPONENTS},
            batch.first_fix_s,
            batch.wrong_fix.mean(axis=0),
            batch.fixed.mean(axis=0),
            batch.position_sigma_m,
            np.sqrt((batch.error_size_m() ** 2).mean(axis=0)),
            batch.position_nees.mean(axis=0),
            batch.tropo_sigma_m,
        )
