"""Finds the receiver's place and zenith delay from its phases, and sees slow or hidden moves."""

from dataclasses import replace

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.models import code_position, frames
from kepler_support.models.tables import sampling_s
from kepler_support.records.measurements import Measurements
from kepler_support.studies.twin import displacements, variogram
from kepler_support.studies.twin.combinations import SystemSeries

AtLag = list[tuple[SystemSeries, variogram.Pairs]]  # each system, with its pairs at one lag

_NODE_S, _MOST_NODES = 1800.0, 50  # the zenith delay is a straight line between nodes
_LONG_LAG_S = 600.0
_FAR_M = 100.0  # no multipath moves a position so far
_CLEAR = 4.5  # how many σ a move must be; sound real runs and simulated storms reach 3
_LEAST_M = 0.1  # what is left of the tides and the air may look like a smaller move
_MOST_BREAKS = 20


def rough_m(raw: Measurements) -> Array:
    """(3,): the position from the codes. A receiver that moves far is refused."""
    visits = raw.source.within(raw.gps_s).visits if raw.source else ()
    if (points := len({visit.point for visit in visits})) > 1:
        raise displacements.moved(f"it visits {points} points")
    some = raw[:: 1 + len(raw) // 200]
    found_m = code_position.rough_positions(some.products, some.gps_s, some.code_m)
    in_view = some.heard.sum(axis=1) * np.isfinite(found_m[:, 0])
    # Four or five satellites may stand so badly that a metre of noise moves the position by 100.
    found_m = found_m[in_view >= np.clip(in_view.max(), 1, 6)]
    if not len(found_m):
        raise ValueError("twin needs four satellites or more at a time, and found no such epoch")
    middle_m = np.median(found_m, axis=0)
    if (away_m := np.quantile(frames.length(found_m - middle_m), 0.9)) > _FAR_M:
        raise displacements.moved(f"its codes put it up to {away_m:,.0f} m from its middle")
    return np.asarray(middle_m)


def settled(systems: list[SystemSeries]) -> tuple[Array, list[SystemSeries]]:
    """The step from the rough position to the right one, and the series less it and the air."""
    time_s = systems[0].time_s
    nodes_s = np.linspace(0, time_s[-1], min(2 + int(time_s[-1] / _NODE_S), _MOST_NODES))
    of_node = np.column_stack([np.interp(time_s, nodes_s, unit) for unit in np.eye(len(nodes_s))])

    lag_s = min(variogram.lags_s(time_s), key=lambda lag_s: abs(lag_s - _LONG_LAG_S))
    at_lag = [(series, variogram.pairs(series, lag_s)) for series in systems]
    always = np.ones((len(time_s), 1))
    z = _columns(at_lag, "phase_m", always)[:, 0]
    if len(z) < 20:
        raise ValueError(
            f"twin needs phases that last {lag_s:g} s without a slip or a gap, and found too few"
        )
    # The unknowns are the step, and the zenith delay at each node.
    H = np.hstack(
        [_columns(at_lag, "direction", always), _columns(at_lag, "tropo_mapping", of_node)]
    )
    x, _ = _fit(H, z, len(nodes_s))
    still = []
    for series in systems:
        path_m = series.direction @ x[:3] + series.tropo_mapping * (of_node @ x[3:])[:, None]
        still.append(
            replace(series, phase_m=series.phase_m - path_m, code_m=series.code_m - path_m)
        )
    displacements.check(still)

    _check_slow_moves(at_lag, H, z, len(nodes_s))
    return x[:3], still


def _check_slow_moves(at_lag: AtLag, H: Array, z: Array, nodes: int) -> None:
    """Fit a steady creep too, and then a move at each break of the phases. All should be zero."""
    systems = [series for series, _ in at_lag]
    time_s = systems[0].time_s
    # Changes that overlap are no independent evidence.
    overlap = len(z) / sum(_separate(pairs, time_s) for _, pairs in at_lag)
    moves = {f"a creep of {{:.2f}} m over its {time_s[-1] / 60:.0f} min": time_s / time_s[-1]}
    for epoch in displacements.breaks(systems)[:_MOST_BREAKS]:
        moves[f"a move of {{:.2f}} m before {time_s[epoch]:g} s"] = time_s >= time_s[epoch]
    for words, share in moves.items():
        with_move = np.hstack([_columns(at_lag, "direction", share[:, None]), H])
        found, covariance = _fit(with_move, z, nodes)
        size2 = found[:3] @ np.linalg.pinv(overlap * covariance[:3, :3]) @ found[:3]
        if size2 > _CLEAR**2 and frames.length(found[:3]) > _LEAST_M:
            raise displacements.moved(f"its phases fit {words.format(frames.length(found[:3]))}")


def _columns(at_lag: AtLag, factor: str, course: Array) -> Array:
    """Columns of H, for unknowns that enter by a series' `factor` times a `course`, (E, n)."""
    rows = []
    for series, pairs in at_lag:
        values = np.atleast_3d(getattr(series, factor))
        first, last = (pairs.apart(values, e) * course[e] for e in (pairs.first, pairs.last))
        rows.append((last - first) / np.sqrt(pairs.growth2)[:, None])
    return np.vstack(rows)


def _separate(pairs: variogram.Pairs, time_s: Array) -> float:
    """About how many of the changes could be had without any overlap in time."""
    first_s = np.unique(time_s[pairs.first])
    return len(pairs.first) * min(sampling_s(first_s, np.inf) / pairs.lag_s, 1.0)


def _fit(H: Array, z: Array, nodes: int) -> tuple[Array, Array]:
    """Least squares without the outliers: x, with the nodes last, and its covariance."""
    # From node to node, the zenith delay changes about as much as a phase errs: a centimetre.
    steady = np.diff(np.eye(H.shape[1])[-nodes:], axis=0)
    usual = np.ones(len(z), bool)
    for _ in range(4):
        normal = H[usual].T @ H[usual] + steady.T @ steady
        x = np.linalg.lstsq(normal, H[usual].T @ z[usual])[0]
        usual = variogram.is_usual(z - H @ x)
    noise_m2 = np.mean((z - H @ x)[usual] ** 2) + 1e-8
    return x, noise_m2 * np.linalg.inv(normal + 1e-9 * np.eye(len(x)))
