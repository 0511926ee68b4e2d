"""Finds outliers and cycle slips by testing an epoch against the filter's prediction."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kepler_support.constants import Array
from kepler_support.estimation.layout import Layout
from kepler_support.estimation.tracking import restart_ambiguities

CRITICAL_VALUE = 5.0  # of Baarda's w-test, in standard deviations
IGNORED_M2 = 1e16  # the variance that a rejected code gets


class Screened(NamedTuple):
    x: Array
    P: Array
    variance: Array
    slipped: Array  # (K, M)


def screen(
    x: Array, P: Array, z: Array, H: Array, variance: Array, layout: Layout, T: Array
) -> Screened | None:
    """Remove the most suspect fault until none is left; None if most codes disagree.

    A suspect is one code, one phase, or all phases of a satellite together. A bad code is left
    out. A bad phase restarts all ambiguities of its satellite, as the band is rarely certain.
    """
    satellite = layout.signals[0]
    count = len(satellite)
    in_view = np.unique(satellite)
    together = np.vstack([np.zeros((count, len(in_view))), satellite[:, None] == in_view])
    owner = np.concatenate([satellite, satellite, in_view])
    variance, slipped = variance.copy(), np.zeros_like(layout.observed)
    for _ in range(2 * count):
        root, failed = lapack.dpotrf(H @ P @ H.T + np.diag(variance), lower=True)
        if failed:
            break
        whiten = lapack.dtrtri(root, lower=True)[0]
        faults = np.hstack([whiten, whiten @ together])
        w = np.abs((whiten @ (z - H @ x))[:, 0] @ faults) / np.linalg.norm(faults, axis=0)
        worst = int(w.argmax())
        if w[worst] < CRITICAL_VALUE:
            return Screened(x, P, variance, slipped)
        if worst < count:
            variance[worst] = IGNORED_M2
            if 2 * (variance == IGNORED_M2).sum() > count:
                break
        else:
            which = np.zeros_like(slipped)
            which[owner[worst]] = layout.observed[owner[worst]]
            x, P = restart_ambiguities(x, P, z, H, layout, T, which)
            slipped |= which
    return None


def screen_start(x: Array, z: Array, H: Array, variance: Array, layout: Layout) -> Array | None:
    """Which signals of a first epoch have a bad code, (K, M); None if most have."""
    P = np.diag(np.minimum(layout.prior_variance, 1e6))
    screened = screen(x, P, z, H, variance, layout, np.eye(len(x)))
    if screened is None:
        return None
    bad = np.zeros_like(layout.observed)
    bad[layout.signals] = np.split(screened.variance, 2)[0] == IGNORED_M2
    return bad
