"""What a function is tried on, and how what it returns is compared with what it should."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kepler_support.core.constants import Array

_FACTORS = {180 / np.pi: "degrees?", np.pi / 180: "it is in radians already."}


@dataclass(frozen=True)
class Value:
    """One of the things that a function returns.

    mistakes: what typical mistakes give in its place, by the words that name them.
    explain: says more of a wrong answer of the right shape than `how_off` can.
    """

    name: str
    right: Array
    hint: str
    mistakes: Mapping[str, Array] = field(default_factory=dict)
    tolerance: Array | float | None = None
    explain: Callable[[Array], str] | None = None

    @property
    def subject(self) -> str:
        """Its name at the start of a sentence. A letter keeps its case."""
        return self.name.replace("the ", "The ", 1)

    def is_near(self, given: Array, other: Array) -> bool:
        tolerance = 1e-5 * np.abs(self.right).max() if self.tolerance is None else self.tolerance
        return given.shape == other.shape and bool((np.abs(given - other) <= tolerance).all())

    def fault(self, answer: Any) -> str:
        """In a sentence or two; empty if the answer is right."""
        name = self.subject
        try:
            given = np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer, float)
        except (TypeError, ValueError):
            return f"{name} must be an array of numbers, and yours is a {type(answer).__name__}."
        if np.squeeze(given).shape == self.right.shape:
            given = np.squeeze(given)
        if self.is_near(given, self.right):
            return ""
        for words, wrong in self.mistakes.items():
            if self.is_near(given, wrong):
                return f"{name} is wrong: {words}"
        if given.shape != self.right.shape:
            advice = "Transpose it." if given.T.shape == self.right.shape else self.hint
            return f"{name} must have the shape {self.right.shape}, and has {given.shape}. {advice}"
        if not np.isfinite(given).all():
            return f"{name} holds NaN or infinity. {self.hint}"
        if self.explain:
            return self.explain(given)
        if (factor := _factor(given, self.right)) is not None:
            for known, cause in _FACTORS.items():
                if np.isclose(factor, known, 1e-3):
                    return f"{name} {how_off(given, self.right)}: {cause}"
        return f"{name} {how_off(given, self.right)}. {self.hint}"


@dataclass(frozen=True)
class Problem:
    words: str  # as in "for 8 satellites on 3 bands"
    arguments: dict[str, Any]
    values: Sequence[Value]


def _factor(given: Array, right: Array) -> float | None:
    """If the one is a multiple of the other."""
    factor = float(np.sum(given * right) / np.sum(right**2)) if right.any() else 0.0
    is_multiple = np.allclose(given, factor * right, 0, 1e-5 * np.abs(given).max())
    return factor if is_multiple else None


def how_off(given: Array, right: Array, plural: bool = False) -> str:
    """The rest of a sentence, such as "has the wrong sign"."""
    is_, has = ("are", "have") if plural else ("is", "has")
    if not right.any():
        return "should be all zero"
    if (factor := _factor(given, right)) is not None:
        if factor == 0:
            return f"{is_} all zero"
        if np.isclose(factor, -1):
            return f"{has} the wrong sign"
        if factor > 0 and not np.isclose(factor, 1, 0.01):
            size = "large" if factor > 1 else "small"
            return f"{is_} {max(factor, 1 / factor):.3g} times too {size}"
    if np.allclose(np.sort(given, axis=None), np.sort(right, axis=None), 0, 1e-5):
        return f"{has} the right numbers in the wrong places"
    return f"{is_} wrong"
