"""Keeps the estimates of the user's terms."""

from collections.abc import Mapping, Sequence

import numpy as np

from kepler_support.core import execution
from kepler_support.core.constants import Array
from kepler_support.filter.estimates import Estimate
from kepler_support.filter.layout import Catalogue
from kepler_support.results.records import TermEstimate


class TermCollector:
    """Of E epochs and R runs; only terms whose `per` is one of those given are kept."""

    def __init__(self, catalogue: Catalogue, epochs: int, runs: int, per: Sequence[str]) -> None:
        self._terms = [term for term in catalogue.tuning.terms if term.per in per]
        shapes = {term.name: (epochs, *catalogue.index[term.name].shape) for term in self._terms}
        execution.check_memory(24.0 * runs * sum(np.prod(shape) for shape in shapes.values()))
        self._value = {name: np.full((*shape, runs), np.nan) for name, shape in shapes.items()}
        self._true = {name: np.full((*shape, runs), np.nan) for name, shape in shapes.items()}
        self._variance = {name: np.full(shape, np.nan) for name, shape in shapes.items()}

    def take(self, one: Estimate, runs: slice) -> None:
        layout = one.model.layout
        for term in self._terms:
            places = layout[term.name]
            measured = {"satellite": layout.observed.any(axis=1), "signal": layout.observed}
            blank = np.where(measured.get(term.per, True), 0, np.nan)
            self._value[term.name][one.epoch, ..., runs] = one.x[places] + blank[..., None]
            self._variance[term.name][one.epoch] = one.P.diagonal()[places] + blank

    def take_truth(self, terms: Mapping[str, Array], epochs: slice, runs: slice) -> None:
        """The simulated terms, each with an axis of runs at its end."""
        for name, true in self._true.items():
            if name in terms and terms[name].shape[1:-1] == true.shape[1:-1]:
                true[epochs, ..., runs] = terms[name]

    def estimates(self, runs: slice | int) -> dict[str, TermEstimate]:
        found = {}
        for name, variance in self._variance.items():
            value = np.moveaxis(self._value[name], -1, 0)[runs]
            true = np.moveaxis(self._true[name], -1, 0)[runs]
            found[name] = TermEstimate(value, np.sqrt(np.abs(variance)), value - true)
        return found
