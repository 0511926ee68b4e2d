"""What `filter_steps` hands out: the filter's own state, one epoch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from kepler_support.core import execution
from kepler_support.core.constants import Array
from kepler_support.filter.estimates import Estimate, NoStart
from kepler_support.filter.layout import Layout


@dataclass(frozen=True, repr=False)
class Step:
    """The float filter after one epoch's update, in the full state of Eq. (5).

    time_s: since the first epoch.
    x, P: the state, (n,), and its covariance, (n, n). Satellites come and go, so n changes.
    H: (rows, n), for the codes and then the phases of `layout.signals`.
    layout: the `Layout` of x.
    """

    time_s: float
    x: Array
    P: Array
    H: Array
    layout: Layout

    def __repr__(self) -> str:
        return f"Step({self.time_s:g} s, {len(self.x)} states, {len(self.H)} measurements)"


def steps_of(estimates: Iterator[Estimate | NoStart], time_s: Array) -> Iterator[Step]:
    """A `Step` for each epoch from the start on. It holds copies, which the reader may change."""
    last: Estimate | None = None
    causes, row = [], 0
    for now_s in time_s.tolist():
        with execution.one_thread():  # but not while the reader's own code runs
            one = next(estimates)
        if isinstance(one, NoStart):
            causes.append(one.cause)
            continue
        row = row + 1 if last and one.model is last.model else 0
        yield Step(
            now_s, one.x[:, 0].copy(), one.P.copy(), one.model.H[row].copy(), one.model.layout
        )
        last = one
    if last is None:
        raise ValueError(f"no epoch can be solved: {causes[0]}")
