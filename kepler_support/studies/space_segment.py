"""Φ, Q, H and R of the filter that finds a network's orbits and clocks.

The state holds errors: eleven for each satellite, then a clock and a zenith delay for each
station, then an ambiguity for each pass that is under way. All numbers are our assumptions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from kepler_support.core.constants import GM_M3_S2, Array
from kepler_support.models import frames
from kepler_support.models.network import (
    HIGH,
    HIGH_RADIUS_M,
    LOW_RADIUS_M,
    STEP_S,
    Network,
    Tracks,
)

# A satellite's states. Each triple is radial, along-track, cross-track.
POSITION, VELOCITY, ACCELERATION, CLOCK, BIAS = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
PER_SATELLITE = 11

# The forces that no model knows: their σ as a multiple of `force_m_s2`, and how long they last
_HIGH_FORCES, _LOW_FORCES = (1, 3600.0), (10, 600.0)
_FIRST_POSITION_M, _FIRST_VELOCITY_M_S = 1.0, 1e-4
_UNKNOWN_M = 10.0  # a clock or an ambiguity, when it appears
_FIRST_ZENITH_M, _ZENITH_WALK_M = 0.1, 1e-4
_CODE_NOISE_M, _PHASE_NOISE_M = 0.9, 0.009  # free of the ionosphere


@dataclass(frozen=True)
class Epoch:
    """Φ leads from the state of the epoch before, which has other passes, and is not square."""

    Phi: Any  # sparse
    Q: Array
    H: Any  # sparse
    variance: Array


def hill(radius_m: float) -> Array:
    """A of ẋ = Ax: Hill's equations for errors of position and velocity near a circular orbit."""
    n = np.sqrt(GM_M3_S2 / radius_m**3)
    A = np.zeros((6, 6))
    A[POSITION, VELOCITY] = np.eye(3)
    A[VELOCITY, POSITION] = np.diag([3 * n**2, 0, -(n**2)])  # gravity's gradient, and the turning
    A[VELOCITY, VELOCITY] = [[0, 2 * n, 0], [-2 * n, 0, 0], [0, 0, 0]]  # Coriolis
    return A


def _satellite(network: Network, radius_m: float, forces: tuple[float, float]) -> list[Array]:
    """One satellite's Φ, Q and first variances."""
    multiple, lasting_s = forces
    force_m_s2 = multiple * network.force_m_s2
    A, density = np.zeros((2, PER_SATELLITE, PER_SATELLITE))
    A[:6, :6] = hill(radius_m)
    A[VELOCITY, ACCELERATION] = np.eye(3)
    A[ACCELERATION, ACCELERATION] = -np.eye(3) / lasting_s
    density[ACCELERATION, ACCELERATION] = 2 * force_m_s2**2 / lasting_s * np.eye(3)
    density[CLOCK, CLOCK] = network.clock_walk_m**2

    # Van Loan's method: one exponential gives both matrices.
    both = linalg.expm(STEP_S * np.block([[-A, density], [np.zeros_like(A), A.T]]))
    Phi = both[PER_SATELLITE:, PER_SATELLITE:].T
    Q = Phi @ both[:PER_SATELLITE, PER_SATELLITE:]
    motion = np.repeat([_FIRST_POSITION_M, _FIRST_VELOCITY_M_S, force_m_s2], 3)
    return [Phi, (Q + Q.T) / 2, np.diag([*motion, _UNKNOWN_M, network.link_bias_m]) ** 2]


def _lasting_states(network: Network) -> list[Array]:
    """Φ, Q and the first covariance of all states but the ambiguities."""
    station = [
        np.diag([0, 1]),  # its clock is new at each epoch
        np.diag([_UNKNOWN_M**2, _ZENITH_WALK_M**2 * STEP_S]),
        np.diag([_UNKNOWN_M**2, _FIRST_ZENITH_M**2]),
    ]
    parts = HIGH * [_satellite(network, HIGH_RADIUS_M, _HIGH_FORCES)]
    parts += network.low_orbiters * [_satellite(network, LOW_RADIUS_M, _LOW_FORCES)]
    parts += network.stations * [station]
    return [linalg.block_diag(*blocks) for blocks in zip(*parts, strict=True)]


def epochs(network: Network, tracks: Tracks) -> Iterator[Epoch]:
    """Yield each epoch's matrices. The first leads from an empty state, so its Q is the prior."""
    from scipy import sparse  # slow to import

    lasting_Phi, lasting_Q, first_P = _lasting_states(network)
    lasting_Phi = sparse.csr_array(lasting_Phi)
    before = None
    for i, in_view in enumerate(tracks.in_view):
        passes = np.flatnonzero(in_view)
        if before is None:
            Phi = sparse.csr_array((len(first_P) + len(passes), 0))
            Q = linalg.block_diag(first_P, _UNKNOWN_M**2 * np.eye(len(passes)))
        else:
            goes_on = passes[:, None] == before
            is_new = ~goes_on.any(axis=1)
            Phi = sparse.block_diag([lasting_Phi, sparse.csr_array(goes_on, dtype=float)], "csr")
            Q = linalg.block_diag(lasting_Q, np.diag(np.where(is_new, _UNKNOWN_M**2, 0)))
        code, phase = _ground_rows(tracks, i, len(Q))
        ranges, times = _link_rows(tracks, i, len(Q))
        links = np.vstack([ranges, times]) if network.time_transfer else ranges
        noise_m = np.repeat(
            [_CODE_NOISE_M, _PHASE_NOISE_M, network.link_noise_m],
            [len(code), len(phase), len(links)],
        )
        yield Epoch(Phi, Q, sparse.csr_array(np.vstack([code, phase, links])), noise_m**2)
        before = passes


def _enter_range(H: Array, tracks: Tracks, i: int, satellite: Array, other_end_m: Array) -> None:
    """Enter into H how each range grows as its satellite moves away from the other end."""
    away = frames.unit(tracks.satellites_m[i, satellite] - other_end_m)
    columns = PER_SATELLITE * satellite[:, None] + np.arange(3)
    H[np.arange(len(H))[:, None], columns] = frames.dot(tracks.axes[i, satellite], away[:, None])


def _ground_rows(tracks: Tracks, i: int, states: int) -> tuple[Array, Array]:
    """H of the stations' codes, and of their phases."""
    station, satellite = np.nonzero(tracks.in_view[i])
    row = np.arange(len(station))
    station_clock = PER_SATELLITE * tracks.satellites_m.shape[1] + 2 * station
    code = np.zeros((len(row), states))
    _enter_range(code, tracks, i, satellite, tracks.stations_m[station])
    code[row, PER_SATELLITE * satellite + CLOCK] = -1
    code[row, station_clock] = 1
    code[row, station_clock + 1] = 1 / tracks.sin_elevation[i, station, satellite]
    phase = code.copy()
    phase[row, states - len(row) + row] = 1
    return code, phase


def _link_rows(tracks: Tracks, i: int, states: int) -> tuple[Array, Array]:
    """H of the links' ranges, and of their differences of clocks."""
    one, other = tracks.links[i].T
    row = np.arange(len(one))
    ranges, times = np.zeros((2, len(row), states))
    for end, far_end, sign in (one, other, 1), (other, one, -1):
        _enter_range(ranges, tracks, i, end, tracks.satellites_m[i, far_end])
        ranges[row, PER_SATELLITE * end + BIAS] = 1
        times[row, PER_SATELLITE * end + CLOCK] = sign
    return ranges, times
