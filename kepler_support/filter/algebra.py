"""The filter's linear algebra, where speed or precision asks for more than the formula."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from kepler_support.core.constants import Array

LOST_PRECISION = (
    "the filter lost its precision, as the noise levels lie too far apart:"
    " raise phase_noise_m and code_noise_m, or lower clock_walk_m or interval_s"
)
_LARGE = 15_000  # entries of H


class Whitening:
    """L⁻¹, where L Lᵀ = S + diag(variance). It is applied with @. S is used up."""

    __slots__ = ("_factor", "_inverted")

    def __init__(self, S: Array, variance: Array) -> None:
        S.ravel()[:: len(S) + 1] += variance
        self._factor, failed = lapack.dpotrf(S.T, 1, 1, 1)  # lower, cleaned, in place
        self._inverted = not len(S)
        if failed:
            raise ValueError(LOST_PRECISION)

    @property
    def matrix(self) -> Array:
        if not self._inverted:
            self._factor, self._inverted = lapack.dtrtri(self._factor, 1, 0, 1)[0], True
        return self._factor  # type: ignore[no-any-return]

    def __matmul__(self, B: Array) -> Array:
        """L⁻¹ B. BLAS is given Bᵀ, which spares copying numpy's rows into its columns."""
        solved: Array
        if B.size <= len(B):
            solved = self._factor @ B if self._inverted else blas.dtrsv(self._factor, B, 1, 0, 1)
        elif self._inverted or B.shape[1] > 2 * len(B):  # then multiplying is faster
            solved = blas.dtrmm(1.0, self.matrix, B.T, 1, 1, 1).T
        else:
            solved = blas.dtrsm(1.0, self._factor, B.T, 1, 1, 1).T
        return solved


def uncancelled(new_P: Array, P: Array, H: Array, variance: Array, whiten: Whitening) -> Array:
    """P - K H P, or Joseph's form of it where that difference has lost most of its digits."""
    S_diagonal, is_used = ((H @ P) * H).sum(axis=1), np.isfinite(variance)
    if (S_diagonal * whiten.matrix.diagonal() ** 2 > 1e14).any():  # R was rounded out of S
        raise ValueError(
            "P is over 10¹⁴ times what some measurements leave of it, so rounding would decide"
            " their weights; give them one at a time, or start with kp.initialize"
        )
    if (new_P.diagonal() >= 1e-8 * P.diagonal()).all():
        return new_P
    K = (whiten.matrix @ H @ P).T @ whiten.matrix
    kept = np.eye(len(P)) - K @ H
    new_P = kept @ P @ kept.T + (K * np.where(is_used, variance, 0)) @ K.T
    return np.asarray((new_P + new_P.T) / 2)


def left_inverse(A: Array) -> Array:
    """(AᵀA)⁻¹Aᵀ, without squaring the condition number."""
    U, singular, Vt = np.linalg.svd(A, full_matrices=False)
    if len(singular) < A.shape[1] or singular[-1] < 1e-12 * singular[0]:
        raise np.linalg.LinAlgError("one epoch does not determine the state: too few satellites")
    return np.asarray((Vt.T / singular) @ U.T)


def simplest(Phi: Array) -> Array | None:
    """Φ in the form that `predict` is fastest with: None, its diagonal, or the matrix."""
    diagonal = Phi.diagonal()
    if np.count_nonzero(Phi) > np.count_nonzero(diagonal):
        return Phi
    return None if (diagonal == 1).all() else diagonal


def sparse_if_large(H: Array) -> Iterable[Any]:
    """Each of E design matrices, (E, rows, n), in the form that multiplies fastest.

    A measurement depends on a dozen states, however many there are.
    """
    if H[0].size < _LARGE:
        return H
    from scipy.sparse import csr_array  # slow to import, and the paper's filter is small

    rows, columns = np.nonzero((H != 0).any(axis=0))
    pattern = columns, np.searchsorted(rows, np.arange(H.shape[1] + 1))
    return (csr_array((entries, *pattern), H.shape[1:]) for entries in H[:, rows, columns])


class Transform:
    """A square matrix T that is the identity but for a few columns, and so is cheap to apply."""

    def __init__(self, T: Array) -> None:
        added = T - np.eye(len(T))
        self._columns = columns = np.flatnonzero(added.any(axis=0))
        self._added, inverse = added[:, columns], np.linalg.inv(T[columns][:, columns])
        self._undone = -self._added @ inverse  # T⁻¹ - I in those columns, by Woodbury's identity

    def __call__(self, x: Array, P: Array) -> tuple[Array, Array]:
        """T x and T P Tᵀ."""
        return self.of(x), self._both_sides(P, self._added)

    def undo(self, x: Array, P: Array) -> tuple[Array, Array]:
        return x + self._undone @ x[self._columns], self._both_sides(P, self._undone)

    def of(self, x: Array) -> Array:
        return np.asarray(x + self._added @ x[self._columns])

    def noise(self, Q: Array) -> Array:
        """T Q Tᵀ. The last digit added keeps rounding from giving it a negative variance."""
        Q = self._both_sides(Q, self._added)
        Q.ravel()[:: len(Q) + 1] *= 1 + 4e-15
        return Q

    def transition(self, Phi: Array) -> Array | None:
        """T Φ T⁻¹, in the `simplest` form. That is Φ if the states that T mixes decay alike."""
        if (short := simplest(Phi)) is None:
            return None
        T_Phi, Phi_T = self.of(Phi), Phi.copy()
        Phi_T[:, self._columns] += Phi @ self._added
        return short if np.array_equal(T_Phi, Phi_T) else self.design(T_Phi)

    def design(self, H: Array) -> Array:
        """H T⁻¹, in place: the same measurements in terms of T x."""
        H.mT[..., self._columns, :] += self._undone.T @ H.mT
        return H

    def _both_sides(self, P: Array, added: Array) -> Array:
        P = P + added @ P[self._columns]
        P += P[:, self._columns] @ added.T
        symmetric = np.add(P, P.T, order="C")
        symmetric /= 2
        return np.asarray(symmetric)
