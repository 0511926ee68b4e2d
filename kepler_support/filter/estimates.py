"""What passes into and out of the filter's loop."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from kepler_support.core.constants import Array
from kepler_support.filter.algebra import Transform, Whitening
from kepler_support.filter.layout import Catalogue, Layout
from kepler_support.filter.tracking import Segment

_MOST_MISSES = 10


@dataclass(frozen=True)
class Setup:
    """What stays the same throughout a run."""

    catalogue: Catalogue
    leave_out: set[str]  # corrections that are not applied
    reduced: bool = True  # the state of Eq. (10), and not that of Eq. (5)
    reference: str | None = None  # the first reference satellite


@dataclass(frozen=True, eq=False)
class Model:
    """z = Hx + noise, and x ← Φx + noise, over the E epochs of a segment, for the state T x."""

    segment: Segment
    T: Transform
    Phi: Array | None  # as `predict` takes it
    Q: Array
    pull: Array  # (n, 1): (I - Φ) times the prior mean, which the prediction adds
    z: Array  # (E, rows, R)
    H: Array  # (E, rows, n)
    variance: Array  # (E, rows)
    near_m: Array  # (3,): the last position that was good enough to evaluate the models at
    windup_cycles: Array  # (K,), at the last epoch

    @property
    def layout(self) -> Layout:
        return self.segment.layout


class Update(NamedTuple):
    x: Array
    P: Array
    innovation: Array
    whitened: Array
    whiten: Whitening


class Faults(NamedTuple):
    """What screening found in one epoch."""

    rejected: Array  # (signals,): codes that were left out
    slipped: Array  # (K, M): phases whose ambiguities started anew
    misses: int  # epochs in a row, up to this one, that contradicted the filter and were not used
    whitened: Array  # (rows, 1): the innovations before anything was left out


class Estimate(NamedTuple):
    """The filter after one epoch. x has a column for each run."""

    epoch: int
    x: Array
    P: Array
    model: Model
    update: Update | None = None  # None at a first epoch, and where nothing could be used
    faults: Faults | None = None
    integers: Any = None  # what the next stage makes of it

    @property
    def solved(self) -> bool:
        """Measured by four satellites or more, and not just predicted."""
        return self.model.layout.has_four and not self.misses

    @property
    def misses(self) -> int:
        return self.faults.misses if self.faults else 0

    @property
    def is_lost(self) -> bool:
        """The measurements keep contradicting the filter, which must then start over."""
        return self.misses >= _MOST_MISSES


class NoStart(NamedTuple):
    """An epoch from which the filter could not start."""

    cause: str
