"""Integer least squares by the LAMBDA method.

Decorrelation after Teunissen (1995), J. Geodesy 70, 65-82; the search shrinks its ellipsoid as in
Chang, Yang and Zhou (2005), J. Geodesy 79, 552-565. Ambiguities are conditioned first to last:
Q = L diag(d) Lᵀ with L unit lower triangular, and d holds the conditional variances.
"""

import heapq
import math

import numpy as np
from numpy.typing import ArrayLike

from kepler_support.core import checks
from kepler_support.core.constants import Array

MAX_STEPS = 1_000_000
MAX_AMBIGUITIES = 200
_WORTH_A_SWAP = 0.99  # a swap must shrink a variance to this share, so decorrelation ends


def _factors(root: Array) -> tuple[Array, Array]:
    sigma = root.diagonal()
    return root / sigma, sigma**2


def is_decorrelated(root: Array) -> bool:
    """Whether `decorrelate` would leave the order alone, for this Cholesky factor."""
    sigma = root.diagonal()
    link = root.diagonal(-1) / sigma[:-1]
    link -= np.rint(link)
    return bool(((sigma[1:] / sigma[:-1]) ** 2 + link**2 >= _WORTH_A_SWAP).all())


def decorrelate(root: Array) -> Array:
    """An integer matrix Z with determinant ±1 that makes Z Q Zᵀ nearly diagonal, Q = root rootᵀ."""
    # Plain lists: the steps are tiny and many, where numpy's call overhead would dominate.
    L, d = (factor.tolist() for factor in _factors(root))
    n = len(d)
    rows = list(np.eye(n))  # of Z

    def shear(i: int, j: int) -> None:
        multiple = round(L[i][j])
        L[i][: j + 1] = [a - multiple * b for a, b in zip(L[i], L[j][: j + 1], strict=False)]
        rows[i] -= multiple * rows[j]

    i = 1
    while i < n:
        j = i - 1
        if abs(L[i][j]) > 0.5:
            shear(i, j)
            for column in range(j - 1, -1, -1):  # keeps the entries of L and Z from growing
                if abs(L[i][column]) > 0.5:
                    shear(i, column)
        link = L[i][j]
        first = d[i] + link * link * d[j]
        if first >= _WORTH_A_SWAP * d[j]:
            i += 1
            continue
        back, rest = link * d[j] / first, d[i] / first
        d[j], d[i] = first, d[j] * rest
        L[j], L[i], rows[j], rows[i] = L[i], L[j], rows[i], rows[j]
        L[j][j], L[j][i], L[i][j], L[i][i] = 1.0, 0.0, back, 1.0
        for row in L[i + 1 :]:
            row[j], row[i] = back * row[j] + rest * row[i], row[j] - link * row[i]
        i = max(j, 1)
    for i in range(1, n):
        for j in range(i - 1, -1, -1):
            if abs(L[i][j]) > 0.5:
                shear(i, j)
    return np.array(rows)


def success_rates(conditional_sigma: Array) -> Array:
    """The chance that bootstrapping gets the first 1, 2, ... ambiguities right."""
    return np.cumprod([math.erf(8**-0.5 / sigma) for sigma in conditional_sigma.tolist()])


def bootstrap(floats: Array, root: Array, whiten: Array) -> tuple[Array, Array, Array]:
    """Round each column of (n, R) floats level by level: the integers and their whitened misfit.

    Last, for each level, the least squared norm of any vector that first differs there.
    """
    sigma = root.diagonal()[:, None]
    integers = np.rint(floats)
    for _ in range(len(floats) + 1):  # each pass settles at least one more level
        misfit = whiten @ (floats - integers)
        change = np.rint(misfit * sigma)
        if not change.any():
            break
        integers += change
    squares = misfit**2
    return integers, misfit, squares.cumsum(axis=0) - squares + (1 / sigma - np.abs(misfit)) ** 2


def search(
    floats: Array, root: Array, candidates: int, max_steps: int, radius: float = math.inf
) -> list[tuple[float, list[int]]] | None:
    """The nearest integer vectors within a squared norm of `radius`; None if steps run out."""
    L, d = (factor.tolist() for factor in _factors(root))
    n, start = len(d), floats.tolist()
    centre, offset, partial = [0.0] * n, [0.0] * n, [0.0] * n
    integer, stride = [0] * n, [0] * n
    found: list[tuple[float, list[int]]] = []
    level, descend = 0, True
    for _ in range(max_steps):
        if descend:
            centre[level] = start[level] - sum(map(float.__mul__, L[level], offset[:level]))
            integer[level] = round(centre[level])
            stride[level] = 1 if centre[level] >= integer[level] else -1
        else:  # the next nearest integer, on alternate sides
            integer[level] += stride[level]
            stride[level] = -stride[level] - (1 if stride[level] > 0 else -1)
        offset[level] = centre[level] - integer[level]
        norm = partial[level] + offset[level] ** 2 / d[level]
        descend = norm < radius and level < n - 1
        if descend:
            level += 1
            partial[level] = norm
        elif norm < radius:
            heapq.heappush(found, (-norm, integer.copy()))
            if len(found) > candidates:
                heapq.heappop(found)
            if len(found) == candidates:
                radius = -found[0][0]
        elif level:
            level -= 1
        else:
            return sorted((-negative, vector) for negative, vector in found)
    return None


def _cholesky(covariance: ArrayLike) -> Array:
    Q = np.asarray(covariance, float)
    if Q.ndim != 2 or Q.shape[0] != Q.shape[1] or not 0 < len(Q) <= MAX_AMBIGUITIES:
        raise ValueError(
            f"covariance must be square, with 1 to {MAX_AMBIGUITIES} rows; its shape is {Q.shape}"
        )
    if not np.isfinite(Q).all():
        raise ValueError("covariance holds values that are not finite")
    scale = np.sqrt(np.abs(Q.diagonal()))
    if (np.abs(Q - Q.T) > 1e-6 * np.outer(scale, scale)).any():
        raise ValueError("covariance is not symmetric")
    try:
        root = np.linalg.cholesky((Q + Q.T) / 2)
        if (root.diagonal() > 1e-7 * scale).all():
            return root
    except np.linalg.LinAlgError:
        pass
    raise ValueError("covariance is not positive definite")


def decorrelation(covariance: ArrayLike) -> Array:
    """Returns LAMBDA's integer matrix Z, (n, n): Z @ a has the nearly diagonal covariance Z Q Zᵀ.

    covariance: Q of the float ambiguities a, (n, n), in cycles².
    """
    return decorrelate(_cholesky(covariance)).astype(np.int64)


def integer_least_squares(
    float_cycles: ArrayLike, covariance: ArrayLike, candidates: int = 2, max_steps: int = MAX_STEPS
) -> tuple[Array, Array]:
    """The integer vectors z that minimise (a - z)ᵀ Q⁻¹ (a - z), best first.

    float_cycles, covariance: a, (n,), and Q, (n, n), in cycles and cycles².
    candidates: how many vectors to find.
    max_steps: a search that needs more raises a `ValueError`.

    Returns the vectors as rows, (candidates, n), and their squared norms, (candidates,).

    >>> vectors, norms = kp.integer_least_squares([1.1, 2.8], 0.1 * np.eye(2))
    >>> vectors[0].tolist()
    [1, 3]
    """
    root, floats = _cholesky(covariance), np.asarray(float_cycles, float)
    if floats.shape != (len(root),):
        raise ValueError(f"float_cycles has shape {floats.shape}, but covariance has {root.shape}")
    if not (np.abs(floats) < 2.0**52).all():
        raise ValueError("float_cycles must be finite and below 2**52")
    candidates = checks.whole("candidates", candidates, 1, 10_000)
    Z, whole = decorrelate(root), np.rint(floats)
    root = np.asarray(np.linalg.qr((Z @ root).T, mode="r")).T
    found = search(Z @ (floats - whole), root, candidates, checks.whole("max_steps", max_steps, 1))
    if found is None:
        raise ValueError(
            f"the integer search did not end within max_steps={max_steps:,}: too many vectors fit"
            " about equally well; fix fewer ambiguities, or raise max_steps"
        )
    offsets = np.linalg.solve(Z, np.array([vector for _, vector in found], float).T).T
    return (whole + np.rint(offsets)).astype(np.int64), np.array([norm for norm, _ in found])
