"""The best integer-equivariant estimator of Teunissen (2003), J. Geodesy 77, 402-410.

Every integer vector implies a position. They are averaged with the weights exp(-q/2), where q is
the squared norm that integer least squares minimises. The vectors are found level by level, as a
beam of the best few hundred, so the work is bounded.
"""

import numpy as np

from kepler_support.ambiguities import lambda_method
from kepler_support.ambiguities.lattice import Problem
from kepler_support.core.constants import Array

BEAM = 256
LARGEST_SIGMA = 0.45  # cycles; to know that a vaguer ambiguity is whole tells next to nothing
_NEGLIGIBLE = 36.0  # a q this far above the best one's has a weight of 1.5e-8
_NEIGHBOURS = np.array([0.0, 1.0, -1.0])
_RUNS_AT_ONCE = 16


def levels(problem: Problem, negligible_m: float) -> int:
    """How many of the combinations are worth weighting.

    The last ones are not if they are too vague, or together move the position by `negligible_m`.
    """
    count = int(np.append(problem.root.diagonal() > LARGEST_SIGMA, True).argmax())
    if not negligible_m:
        return count
    left_m2 = (problem.gain[:count][::-1] ** 2).sum(axis=1).cumsum()
    return int(np.count_nonzero(left_m2 > negligible_m**2))


def weigh(problem: Problem, not_whole: float = 0.0) -> tuple[Array, Array, Array]:
    """What to take off the float position, (3, R), and off its covariance, (R, 3, 3).

    Last comes the whitened misfit of the best vector, (p, R). `not_whole` is the prior weight of
    the ambiguities not being whole at all, which leaves the float solution.
    """
    sigma, gain = problem.root.diagonal(), problem.gain
    misfit, rivals = lambda_method.bootstrap(problem.floats, problem.root, problem.whiten)[1:]
    norm = (misfit**2).sum(axis=0)
    shift, explained = gain.T @ misfit, np.tile(gain.T @ gain, (len(norm), 1, 1))
    # A weight is relative to that of ambiguities which are not whole: their density is 1.
    peak = -np.log(sigma * np.sqrt(2 * np.pi)).cumsum()
    log_weight = peak[-1] - norm / 2
    contested = rivals < norm + _NEGLIGIBLE
    open_runs = np.flatnonzero(contested.any(axis=0))
    for start in range(0, len(open_runs), _RUNS_AT_ONCE):
        runs = open_runs[start : start + _RUNS_AT_ONCE]
        sure = int(contested[:, runs].any(axis=1).argmax())
        shift[:, runs], explained[runs], misfit[:, runs], log_weight[runs] = _beam(
            problem, misfit[:, runs], sure, peak
        )
    if not_whole:
        share = np.exp(log_weight - np.logaddexp(log_weight, np.log(not_whole)))
        apart = share * (1 - share) * shift[:, None] * shift
        return share * shift, share[:, None, None] * explained - apart.T, misfit
    return shift, explained, misfit


def _beam(problem: Problem, misfit: Array, sure: int, peak: Array) -> tuple[Array, ...]:
    """Search from the level `sure` on, starting from the bootstrapped `misfit`.

    A candidate that falls out of the beam is not forgotten, which would make σ too small. It
    stays in the sum as it is, with its later ambiguities float.
    """
    root, gain = problem.root, problem.gain
    (p, R), sigma = misfit.shape, root.diagonal()
    # A candidate's row: its whitened misfits so far, then the floats less what those explain,
    # and last its position's shift. One step is then a multiple of one of these rows.
    steps = np.hstack([-root.T + np.eye(p), gain])
    beam = np.vstack(
        [misfit[:sure], root[sure:, sure:] @ misfit[sure:], gain[:sure].T @ misfit[:sure]]
    )
    beam, q = beam.T[:, None], (misfit[:sure] ** 2).sum(axis=0)[:, None]
    run, finished = np.arange(R)[:, None], []
    for i in range(sure, p):
        fraction = beam[:, :, i] - np.rint(beam[:, :, i])
        u = ((fraction[..., None] + _NEIGHBOURS) / sigma[i]).reshape(R, -1)
        q = q.repeat(3, axis=1) + u * u
        count = np.count_nonzero(q < q.min(axis=1, keepdims=True) + _NEGLIGIBLE, axis=1).max()
        order = np.argpartition(q, min(count, BEAM) - 1, axis=1)
        if count > BEAM:
            out = order[:, BEAM:]
            shifts = beam[run, out // 3, p:] + u[run, out, None] * gain[i]
            finished.append(_moments(peak[i] - q[run, out] / 2, shifts, gain[: i + 1]))
        kept = order[:, : min(count, BEAM)]
        beam, q, u = beam[run, kept // 3], q[run, kept], u[run, kept]
        beam += u[..., None] * steps[i]
        beam[:, :, i] = u
    finished.append(_moments(peak[-1] - q / 2, beam[:, :, p:], gain))
    log_weights, means, seconds = (np.array(part) for part in zip(*finished, strict=True))
    total = np.logaddexp.reduce(log_weights)
    share = np.exp(log_weights - total)[..., None]
    mean, second = (share * means).sum(axis=0), (share[..., None] * seconds).sum(axis=0)
    best = beam[run[:, 0], q.argmin(axis=1), :p]
    return mean.T, mean[:, None] * mean[..., None] - second, best.T, total


def _moments(log_weight: Array, shifts: Array, gain: Array) -> tuple[Array, Array, Array]:
    """The joint weight of candidates (R, B), their mean shift, and second moment less `gain`'s."""
    top = log_weight.max(axis=1, keepdims=True)
    weight = np.exp(log_weight - top)
    total = weight.sum(axis=1, keepdims=True)
    weighted = (weight / total)[..., None] * shifts
    return (top + np.log(total))[:, 0], weighted.sum(axis=1), weighted.mT @ shifts - gain.T @ gain
