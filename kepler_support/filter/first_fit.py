"""A first epoch is fitted again and again, until the position that the models use has settled."""

from dataclasses import dataclass, replace

import numpy as np

from kepler_support.core.constants import Array, iono_factors
from kepler_support.filter import screening
from kepler_support.filter.estimates import Estimate, NoStart
from kepler_support.filter.layout import POSITION, Layout
from kepler_support.models import code_position
from kepler_support.records.measurements import Measurements

MOST_TRIES = 20
UNSETTLED = NoStart("the first position does not settle, so the ranges do not fit the orbits")
_TRUSTED_M = 30.0  # the models move to the estimated position once its σ is below this
_HOPELESS_M = 2000.0  # a first σ beyond this would leave too few digits for the phases
_SETTLED_M = 0.01
_STRAYED_M = 3.0  # about the error of a position from the codes
_REMEDY = "lower elevation_mask_deg, or choose another time, place or constellation"
_TOO_CLOSE = NoStart(f"the satellites are too few, or stand too close together; {_REMEDY}")


@dataclass(frozen=True)
class Guess:
    """What one try on the first epoch starts from."""

    near_m: Array  # (3,)
    observed: Array  # (K, M), without the codes that earlier tries found bad
    is_weak: bool = False  # the height looks just like troposphere, which then needs a prior

    def prior_variance(self, layout: Layout) -> Array:
        return layout.prior_variance_with_tropo if self.is_weak else layout.prior_variance


def first_guess(raw: Measurements) -> Guess | NoStart:
    """A rough position, and the signals to start from, by the codes of one epoch."""
    found_m = code_position.fitting_positions(raw.products, raw.gps_s, raw.code_m)
    if len(found_m) > 1:
        return NoStart(
            "the satellites in view lie in one plane, so the position's mirror image fits the"
            f" ranges as well; {_REMEDY}"
        )
    return Guess(found_m[0], raw.observed[0]) if len(found_m) else _TOO_CLOSE


def obstacle(H: Array, layout: Layout) -> NoStart | None:
    """Why the codes do not determine the states that have no prior, the ambiguities aside."""
    free = np.isinf(layout.prior_variance)
    free[layout.indices("ambiguity")] = False
    A = H[: len(H) // 2, free]
    if len(A) >= A.shape[1] and np.linalg.matrix_rank(A, rtol=1e-9) == A.shape[1]:
        return None
    if np.ptp(iono_factors(layout.catalogue.products.bands)) < 1e-4:
        return NoStart("the bands lie too close together to tell the ionosphere apart")
    return _TOO_CLOSE


def next_guess(
    guess: Guess, x: Array, P: Array, z: Array, H: Array, variance: Array, layout: Layout
) -> Guess | NoStart | None:
    """What to try after the full state x came of `guess`; None if x is the answer."""
    if P[:3, :3].trace() > _HOPELESS_M**2 and not guess.is_weak:
        return replace(guess, is_weak=True)
    if layout.catalogue.tuning.screen:
        bad = screening.bad_first_codes(z - H @ x, H, variance, layout)
        if bad is None:
            return NoStart("most of the codes contradict each other; try another window")
        if bad.any():
            return replace(guess, observed=guess.observed & ~bad)
    near_m = trusted(x, P, guess.near_m)
    if np.abs(near_m - guess.near_m).max() < _SETTLED_M:
        return None
    return replace(guess, near_m=near_m)


def trusted(x: Array, P: Array, otherwise_m: Array) -> Array:
    return x[:3].mean(axis=1) if P[:3, :3].trace() < _TRUSTED_M**2 else otherwise_m


def route(raw: Measurements, last: Estimate, near_m: Array) -> tuple[Array, Array]:
    """Where to evaluate the models for the next epochs, and the signals that can then be used.

    A static receiver stays `near_m`. One that moves, or may walk far, is followed by its codes.
    """
    observed, catalogue = raw.observed, last.model.layout.catalogue
    span_s = raw.gps_s[-1] - last.model.segment.last_gps_s
    if not catalogue.order and catalogue.walk[POSITION].max() ** 2 * span_s < _STRAYED_M**2:
        return near_m, observed
    rough_m = code_position.rough_positions(raw.products, raw.gps_s, raw.code_m, near_m)
    observed &= np.isfinite(rough_m[:, :1, None])
    return (rough_m if observed.any() else near_m), observed
