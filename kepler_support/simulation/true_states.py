"""Draws the true states by their rows, and adds up what those beyond Eq. (5) do to the ranges."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kepler_support.core.constants import NOMINAL_TROPO_M, Array
from kepler_support.models.signal_path import Geometry
from kepler_support.records.states import Kind
from kepler_support.records.terms import Signals
from kepler_support.simulation.processes import Processes
from kepler_support.simulation.stage import Stage

# Where the filter has no prior: the means and the spreads that a simulation starts from
_TYPICAL_M = {"clock": (0.0, 100.0), "tropo": (NOMINAL_TROPO_M, 0.05), "iono": (2.5, 0.5)}


def of_table_iii(kind: Kind, random: Processes, stage: Stage, epochs: slice) -> Array:
    """The clock, the troposphere, the ionosphere or the multipath, as `draw` gives a term."""
    mean_m, spread_m = (0.0, None) if kind.has_prior else _TYPICAL_M.get(kind.name, (0.0, 1.0))
    drawn = draw(replace(kind, stream=kind.name, drawn_sigma=spread_m), random, stage, epochs)
    if kind.name == "tropo":  # its prior is round the usual delay too
        mean_m = NOMINAL_TROPO_M
    return drawn + mean_m if mean_m else drawn


def draw(kind: Kind, random: Processes, stage: Stage, epochs: slice) -> Array:
    """One kind of state over a block of epochs, by its row: (E, *its shape, R)."""
    assert kind.stream is not None
    fresh = stage.gps_s[epochs] == stage.gps_s[0]
    shape = (len(fresh), *kind.shape(*stage.carried.shape))
    sigma = kind.drawn_sigma or kind.sigma
    if kind.drawn_once and not (kind.decays or np.any(kind.walk)):
        return np.broadcast_to(
            random.constant(kind.stream, sigma, shape[1:]), (*shape, random.runs)
        )
    if kind.per in ("satellite", "signal"):
        # After a long outage the filter takes its prior again, which a walk may have outgrown.
        # The paper's multipath walks on, for that is little beside its metre.
        starts_anew = kind.has_prior and not kind.decays and kind.name != "multipath"
        fresh = stage.appears[epochs] if starts_anew else stage.rises[epochs]
    fresh = np.broadcast_to(fresh[..., None] if fresh.ndim < len(shape) else fresh, shape)
    return random.markov(kind.stream, sigma, kind.walk, kind.correlation_s, fresh)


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
