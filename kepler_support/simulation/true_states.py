"""Draws the states beyond Eq. (5), and adds up what they do to the ranges."""

import math
from collections.abc import Sequence

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.models.signal_path import Geometry
from kepler_support.records.states import Kind
from kepler_support.records.terms import Signals
from kepler_support.simulation.processes import Processes
from kepler_support.simulation.stage import Stage


def draw(kind: Kind, random: Processes, stage: Stage, epochs: slice) -> Array:
    """One kind of state over a block of epochs: (E, *its shape, R)."""
    assert kind.stream is not None
    first = stage.gps_s[epochs] == stage.gps_s[0]
    shape = (len(first), *kind.shape(*stage.carried.shape))
    sigma = kind.drawn_sigma or kind.sigma
    if kind.drawn_once:
        return np.broadcast_to(
            random.constant(kind.stream, sigma, shape[1:]), (*shape, random.runs)
        )
    stationary = math.isfinite(kind.correlation_s)
    if kind.per in ("satellite", "signal"):
        fresh = stage.rises[epochs] if stationary else stage.appears[epochs]
    else:
        fresh = first
    fresh = np.broadcast_to(fresh[..., None] if fresh.ndim < len(shape) else fresh, shape)
    if stationary:
        return random.correlated(kind.stream, sigma, kind.correlation_s, fresh)
    return random.walk(kind.stream, sigma, kind.walk, fresh)


def ranges_m(
    kinds: Sequence[Kind], drawn: dict[str, Array], geometry: Geometry, heard: Array, stage: Stage
) -> list[Array | float]:
    """What the states add to the codes and phases `heard`; each broadcasts to (E, K, M, R)."""
    totals: list[Array | float] = [0.0, 0.0]
    if not (kinds and heard.any()):
        return totals
    epoch, k, m = np.nonzero(heard)
    signals = Signals.of(geometry, stage.products, stage.gps_s[0], k, m, epoch)
    for kind in kinds:
        lacking = {"receiver": (1, 2), "satellite": (2,), "band": (1,), "signal": ()}[kind.per]
        values = np.expand_dims(drawn[kind.name], lacking)
        for i, entries in enumerate(kind.entries(signals)):
            if entries is None:
                continue
            if (entries == 1).all():
                totals[i] = totals[i] + values
            else:
                factor = np.zeros((*heard.shape, 1))
                factor[heard] = entries
                totals[i] = totals[i] + factor * values
    return totals
