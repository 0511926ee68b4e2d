"""What a function is tried on, and how what it returns is compared with what it should."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kepler_support.core.constants import Array


@dataclass(frozen=True)
class Value:
    """One of the things that a function returns.

    hint: general advice, for a wrong answer that equals no known mistake's.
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

    def fault(self, answer: Any, any_form: bool) -> str:
        """What is wrong with the answer, in a sentence or two; empty if it is right.

        With `any_form`, it may be a list, a sparse matrix, or a column for a vector.
        """
        name, shape, hint = self.subject, self.right.shape, f"Hint: {self.hint}"
        if answer is None:
            return f"{name} is still None. {hint}"
        found = f"{name} has the type {type(answer).__name__}."
        if not any_form and type(answer) is not np.ndarray:
            return f"{found} Return a plain np.array of the shape {shape}, as other parts need."
        try:
            given = np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer, float)
        except (TypeError, ValueError):
            return f"{found} Return an array of numbers, of the shape {shape}."
        if self.is_near(given.squeeze() if any_form else given, self.right):
            return ""
        for words, wrong in self.mistakes.items():
            if self.is_near(given, wrong):
                return f"{name} is wrong: {words}"
        if given.shape != shape:
            remedies = {"Transpose it.": given.T, "Flatten it with .ravel().": given.ravel()}
            helpful = (words for words, one in remedies.items() if self.is_near(one, self.right))
            advice = next(helpful, hint)
            return f"{name} must have the shape {shape}, and has {given.shape}. {advice}"
        if not np.isfinite(given).all():
            return f"{name} holds NaN or infinity. {hint}"
        if self.explain:
            return self.explain(given)
        return f"{name} {how_off(given, self.right)}. {hint}"


@dataclass(frozen=True)
class Problem:
    words: str  # as in "for 8 satellites on 3 bands"
    arguments: dict[str, Any]
    values: Sequence[Value]

    def split(self, answer: Any) -> list[Any]:
        """The values in an answer. Several may come as a tuple, a list or an array's rows."""
        row = answer.shape[1:] if isinstance(answer, np.ndarray) else None
        is_stacked = all(value.right.shape == row for value in self.values)
        is_several = len(self.values) > 1 and (is_stacked or isinstance(answer, tuple | list))
        return list(answer) if is_several else [answer]


def how_off(given: Array, right: Array, plural: bool = False) -> str:
    """The rest of a sentence, such as "has the wrong sign"."""
    is_, has = ("are", "have") if plural else ("is", "has")
    if not right.any():
        return "should be all zero"
    factor = np.sum(given * right) / np.sum(right**2)
    if np.allclose(given, factor * right, 0, 1e-5 * np.abs(given).max()):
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
