"""Carries the state over to a new set of signals: satellites rise, set and slip."""

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.filter.estimates import Estimate, Model
from kepler_support.filter.layout import Layout
from kepler_support.filter.tracking import Segment
from kepler_support.records.states import UNKNOWN_M


def take_over(last: Estimate, model: Model) -> tuple[Array, Array]:
    """The last estimate, with this model's satellites and without its slipped ambiguities."""
    x, P, old, segment = last.x, last.P, last.model, model.segment
    if model.layout is not old.layout or (segment.kept != model.layout.tracked).any():
        x, P = old.T.undo(x, P)
        x, P = _rearrange(x, P, old.layout, segment)
        x, P = model.T(x, P)
    if segment.restart.any():
        x, P = restart_ambiguities(x, P, model.z[0], model.H[0], model, segment.restart)
    return x, P


def _rearrange(x: Array, P: Array, old: Layout, segment: Segment) -> tuple[Array, Array]:
    """Move a full state to a new layout: forget what has gone, and give newcomers their priors."""
    new = segment.layout
    survivors = new.catalogue.keys(segment.kept)
    source, target = old.place[survivors], new.place[survivors]
    prior_sigma = new.catalogue.prior_sigma[new.keys]
    variance = np.where(np.isinf(prior_sigma), UNKNOWN_M, prior_sigma) ** 2
    # A prior holds at this epoch, so the walk that the prediction is about to add comes off.
    # The paper's multipath keeps that step, which is nothing beside its metre.
    walked = new.catalogue.walk[new.keys] ** 2 * segment.step_s
    walked[np.isinf(prior_sigma)] = 0
    walked[new.indices("multipath")] = 0
    origin = np.full(len(new), -1)
    origin[target] = source
    x_new, P_new = x[origin], P.take(origin, axis=0).take(origin, axis=1)
    fresh = np.flatnonzero(origin < 0)
    x_new[fresh] = P_new[fresh] = P_new[:, fresh] = 0
    P_new[fresh, fresh] = (variance - walked)[fresh]
    return x_new, P_new


def restart_ambiguities(
    x: Array, P: Array, z: Array, H: Array, model: Model, which: Array
) -> tuple[Array, Array]:
    """Forget the ambiguities of the signals `which`, (K, M).

    Each is moved so that its phase agrees with its code, and is then taken to be unknown.
    """
    layout = model.layout
    rows = np.flatnonzero(which[layout.signals])
    k, m = (index[rows] for index in layout.signals)
    code_misfit, phase_misfit = np.split(z - H @ x, 2)
    unit = np.arange(len(x))[:, None] == layout["ambiguity"][k, m]
    per_metre = model.T.of(unit / layout.catalogue.wavelength_m[m])
    x = x + per_metre @ (phase_misfit[rows] - code_misfit[rows])
    return x, P + UNKNOWN_M**2 * per_metre @ per_metre.T
