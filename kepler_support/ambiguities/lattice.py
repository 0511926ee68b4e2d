"""The integer combinations of a set of ambiguities, kept decorrelated from epoch to epoch."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from kepler_support.ambiguities import lambda_method
from kepler_support.core.constants import Array
from kepler_support.filter.estimates import Estimate, Model
from kepler_support.filter.layout import Layout


class Problem(NamedTuple):
    """p float combinations of R runs, best known first, and how the position follows them."""

    combination: Array  # (p, K·M), of the ambiguities
    floats: Array  # (p, R)
    root: Array  # (p, p): the Cholesky factor of their covariance
    whiten: Array  # its inverse
    gain: Array  # (p, 3): the position's error for each unit of whitened misfit

    def first(self, p: int) -> "Problem":
        square = (matrix[:p, :p] for matrix in (self.root, self.whiten))
        return Problem(self.combination[:p], self.floats[:p], *square, self.gain[:p])  # type: ignore[call-arg]


class Lattice:
    """A basis of all whole differences between satellites within each band.

    Decorrelating from scratch is slow, so the basis is only amended as signals come and go.
    """

    def __init__(self, bias_errors: Array) -> None:
        """`bias_errors`, (M, F): the cycles that F independent errors add to a satellite."""
        self._bias_errors, self._rows = bias_errors, np.zeros((0, 0))
        self._signals = np.zeros((0, 0), bool)
        self._layout: Layout | None = None
        self._A: Array | None = None  # what gives the combinations from some states
        self._states = np.zeros(0, int)  # those, after the position's

    def copy(self) -> "Lattice":
        twin = Lattice(self._bias_errors)
        twin._rows, twin._signals = self._rows, self._signals
        return twin

    def problem(self, estimate: Estimate, signals: Array) -> Problem | None:
        """The problem of these signals, (K, M). None if too few, or their covariance is unsound."""
        model = estimate.model
        if model.layout is not self._layout:
            self._layout, self._A = model.layout, None
        if not np.array_equal(signals, self._signals):
            self._cover(signals)
        if len(self._rows) < 3:
            return None
        AP, root, failed = self._factor(estimate.P, model)
        if not failed and not lambda_method.is_decorrelated(root):
            self._rows, self._A = lambda_method.decorrelate(root) @ self._rows, None
            AP, root, failed = self._factor(estimate.P, model)
        if failed:
            self._signals = np.zeros_like(signals)
            return None
        whiten = lapack.dtrtri(root, lower=True)[0]
        assert self._A is not None
        floats = self._A @ estimate.x[self._states]
        return Problem(self._rows, floats, root, whiten, whiten @ AP[:, :3])

    def fixed_covariance(self, problem: Problem, P: Array) -> Array:
        """The position's covariance once the last problem's combinations, or its first, are whole.

        This is Joseph's form. It adds up squares, where P - gainᵀ gain may lose every digit.
        """
        assert self._A is not None
        p, K = len(problem.gain), problem.gain.T @ problem.whiten
        kept = np.eye(3, len(self._states)) - K @ self._A[:p]
        P = P.take(self._states, axis=0).take(self._states, axis=1)
        covariance = kept @ P @ kept.T + K @ self._bias_covariance[:p, :p] @ K.T
        return np.asarray((covariance + covariance.T) / 2)

    def _factor(self, P: Array, model: Model) -> tuple[Array, Array, int]:
        if self._A is None:
            columns = np.flatnonzero(self._signals)
            places = model.layout["ambiguity"].ravel()[columns]
            A = self._rows[:, columns] @ model.T.design(np.eye(len(P))[places])
            self._states = np.append(np.arange(3), np.flatnonzero(A.any(axis=0)))
            self._A = A[:, self._states]
            in_use = self._signals.any(axis=1)
            by_satellite = self._rows.reshape(-1, *self._signals.shape)[:, in_use]
            errors = (by_satellite @ self._bias_errors).reshape(len(self._rows), -1)
            self._bias_covariance = errors @ errors.T
        AP = self._A @ P.take(self._states, axis=0).take(self._states, axis=1)
        root, failed = lapack.dpotrf(AP @ self._A.T + self._bias_covariance, lower=True)
        return AP, root, failed

    def _cover(self, signals: Array) -> None:
        K, M = signals.shape
        if not self._signals.any():
            self._rows, self._signals = np.zeros((0, K * M)), np.zeros_like(signals)
        rows, have = self._rows.copy(), self._signals & signals
        for column in np.flatnonzero(self._signals & ~signals):
            while len(holding := np.flatnonzero(rows[:, column])):  # Euclid's algorithm
                pivot = holding[::-1][np.abs(rows[holding[::-1], column]).argmin()]
                if len(holding) == 1:
                    rows = np.delete(rows, pivot, axis=0)
                    break
                others = holding[holding != pivot]
                quotients = np.rint(rows[others, column] / rows[pivot, column])
                rows[others] -= quotients[:, None] * rows[pivot]
        added = []
        for m, k in np.argwhere((signals & ~have).T):
            if have[:, m].any():
                added.append(np.zeros(K * M))
                added[-1][[k * M + m, have[:, m].argmax() * M + m]] = 1, -1
            have[k, m] = True
        self._rows, self._signals, self._A = np.vstack([rows, *added]), signals, None
