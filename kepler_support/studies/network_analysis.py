"""`network_analysis`: the orbits and clocks that the paper's Section I takes as known."""

import numpy as np

import kepler_ppp as kp
from kepler_support.core import checks, execution
from kepler_support.core.constants import Array
from kepler_support.models.network import HIGH, Network, tracks
from kepler_support.results.network import NetworkErrors
from kepler_support.studies import space_segment
from kepler_support.studies.space_segment import CLOCK, PER_SATELLITE, POSITION, VELOCITY

# What the users on the Earth see, on average, of a radial error and of a variance across it
_RADIAL_SHARE, _SIDEWAYS_SHARE = 0.98, 1 / 61


def network_analysis(network: Network | None = None, *, progress: bool = False) -> NetworkErrors:
    """How well a `network` knows orbits and clocks over a day. Returns `NetworkErrors`.

    It is the same filter, every 300 s and with no noise drawn. `progress` shows a progress bar.
    """
    network = network or Network()
    checks.instance("network", network, Network)
    day = tracks(network)
    x, P, sigmas = np.zeros(0), np.zeros((0, 0)), []
    with execution.one_thread(), execution.progress_bar(len(day.time_s), "epochs", progress) as bar:
        for epoch in space_segment.epochs(network, day):
            x, P = kp._predict(x, P, epoch.Q, epoch.Phi)
            x, P = kp._update(x, P, np.zeros(len(epoch.variance)), epoch.H, epoch.variance)[:2]
            sigmas.append(orbit_sigmas(P))
            bar.update()
    return NetworkErrors.of(day, sigmas)


def orbit_sigmas(P: Array) -> Array:
    """The five σ of `NetworkErrors`, from one epoch's covariance."""
    high = P[: HIGH * PER_SATELLITE, : HIGH * PER_SATELLITE]
    blocks = high.reshape(HIGH, PER_SATELLITE, HIGH, PER_SATELLITE)
    variance = high.diagonal().reshape(HIGH, PER_SATELLITE).mean(axis=0)
    position, velocity = variance[POSITION], variance[VELOCITY]

    to_range, to_drift = np.zeros((2, PER_SATELLITE))
    to_range[[POSITION.start, CLOCK]] = _RADIAL_SHARE, -1
    to_drift[VELOCITY.start] = _RADIAL_SHARE
    range_error = _unshared(blocks, to_range) + _SIDEWAYS_SHARE * position[1:].sum()
    drift = _unshared(blocks, to_drift) + _SIDEWAYS_SHARE * velocity[1:].sum()
    return np.sqrt([*position, range_error, drift])


def _unshared(blocks: Array, weights: Array) -> float:
    """The variance of a sum of each satellite's states, less what all share: a clock takes that."""
    covariance = weights @ (blocks @ weights)
    return float(covariance.diagonal().mean() - covariance.mean())
