"""Finds outliers and cycle slips by testing an epoch against the filter's prediction."""

from collections.abc import Callable

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.filter.algebra import Whitening
from kepler_support.filter.estimates import Estimate, Faults, Update
from kepler_support.filter.layout import Layout
from kepler_support.filter.state_changes import restart_ambiguities

CRITICAL_VALUE = 5.0  # of Baarda's w-test, in standard deviations
IGNORED_M2 = 1e16  # the variance that a rejected code gets


def screened(
    estimate: Estimate,
    predicted: tuple[Array, Array],
    measured: tuple[Array, Array, Array],
    misses: int,
    update: Callable[..., Update],
) -> Estimate:
    """The estimate, made again from the `predicted` x and P for as long as it shows a fault.

    A bad code is left out. A bad phase restarts all ambiguities of its satellite, as the band is
    rarely certain. If that does not help, or most codes are bad, nothing is used. `measured` is
    z, H and the variances; `misses` counts the epochs just before this one that fared so.
    """
    model, layout, updated = estimate.model, estimate.model.layout, estimate.update
    assert updated is not None
    z, H, variance = measured
    count, unscreened = len(z) // 2, updated.whitened
    rejected, slipped = np.zeros(count, bool), np.zeros_like(layout.observed)
    if not count:
        return estimate._replace(faults=Faults(rejected, slipped, misses, unscreened))
    while (row := worst_fault(updated.whiten.matrix, updated.whitened, layout)) is not None:
        if row < count:
            rejected[row] = True
            variance = variance.copy()
            variance[row] = IGNORED_M2
            hopeless = 2 * rejected.sum() > count
        else:
            satellite = layout.signals[0][row - count]
            hopeless = slipped[satellite].any()
            slipped[satellite] = layout.observed[satellite]
        x, P = predicted
        if hopeless:
            nothing = np.zeros_like(rejected), np.zeros_like(slipped)
            faults = Faults(*nothing, misses + 1, unscreened)
            return Estimate(estimate.epoch, x, P, model, None, faults)
        if slipped.any():
            x, P = restart_ambiguities(x, P, z, H, model, slipped)
        updated = update(x, P, z, H, variance)
    if updated is estimate.update:
        return estimate
    faults = Faults(rejected, slipped, 0, unscreened)
    return Estimate(estimate.epoch, updated.x, updated.P, model, updated, faults)


def worst_fault(whiten: Array, whitened: Array, layout: Layout) -> int | None:
    """The row of z that is most suspect, if any is; `whiten` is the update's L⁻¹.

    A suspect is one code, one phase, or all phases of a satellite, for which its first stands.
    """
    rows, together = layout.suspects
    faults = np.concatenate([whiten, whiten @ together], axis=1)
    squares = (whitened[:, 0] @ faults) ** 2 / np.einsum("ij,ij->j", faults, faults)
    worst = squares.argmax()
    return None if squares[worst] < CRITICAL_VALUE**2 else int(rows[worst])


def bad_first_codes(misfit: Array, H: Array, variance: Array, layout: Layout) -> Array | None:
    """Which signals of a first epoch have a bad code, (K, M); None if most have."""
    S, variance = (H * np.minimum(layout.prior_variance, 1e6)) @ H.T, variance.copy()
    count, bad = len(H) // 2, np.zeros_like(layout.observed)
    for _ in range(count // 2 + 1):
        whiten = Whitening(S.copy(), variance).matrix
        row = worst_fault(whiten, whiten @ misfit, layout)
        if row is None or row >= count:
            return bad
        variance[row] = IGNORED_M2
        bad[layout.signals[0][row], layout.signals[1][row]] = True
    return None
