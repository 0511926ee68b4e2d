"""Checks an answer to an exercise, and replies kindly."""

import ast
import base64
import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

_SEALED = "sealed:"
NO_ANSWER = "No answer yet: fill in the cell above, run it, then run this one."


@dataclass(frozen=True)
class Reply:
    right: bool
    words: str

    def __repr__(self) -> str:
        return self.words

    def _repr_html_(self) -> str:
        look = f"border-left:4px solid {'#009E73' if self.right else '#E69F00'};padding:2px 8px"
        return f'<div style="{look}">{html.escape(self.words)}</div>'


def check(
    answer: Any,
    expected: Any,
    hint: str,
    within: float = 0.05,
    mistakes: Mapping[Any, str] | None = None,
    meaning: str = "",
) -> Reply:
    """Judge the answer to an exercise. Returns a reply that shows itself, with `right` and `words`.

    answer, expected: numbers, arrays, texts or bools, or tuples of them. None is no answer yet. An
        answer may be a function without arguments, so that an error in it gets a reply too.
        To hide the expected value from a glance, give "sealed:" and then its `repr` in base64.
    hint: for a wrong answer. It follows "Hint:". A wrong shape or type is named besides.
    within: numbers may be off by this share of the largest expected one, in each part of a tuple.
    mistakes: a dict from typical wrong answers to the words that name their cause.
    meaning: what a right answer shows. It follows the "Right."

    >>> kp.check(0.19, 0.1903, hint="Divide the speed of light by the frequency.")
    Right.
    """
    if isinstance(expected, str) and expected.startswith(_SEALED):
        expected = ast.literal_eval(base64.b64decode(expected.removeprefix(_SEALED)).decode())
    if callable(answer):
        try:
            answer = answer()
        except Exception as error:  # the reader's own code
            return Reply(False, f"Not yet. Your code raised {named(error)}. Hint: {hint}")
    if any(part is None for part in (answer if isinstance(answer, tuple) else [answer])):
        return Reply(False, NO_ANSWER)
    if _agree(answer, expected, within):
        return Reply(True, f"Right. {meaning}".strip())
    near = max(within, 0.005)  # a typical mistake may be typed in rounded
    known = (words for wrong, words in (mistakes or {}).items() if _agree(answer, wrong, near))
    advice = next(known, f"Hint: {hint}")
    return Reply(False, f"Not yet. {_misfit(answer, expected)}{advice}")


def named(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().rstrip('.')}"


def _numbers(value: Any) -> Any:
    """The value as an array without axes of length 1, or None if it is no such thing."""
    try:
        return None if np.iscomplexobj(value) else np.squeeze(np.asarray(value, float))
    except (TypeError, ValueError, OverflowError):
        return None


def _parts(answer: Any) -> list[Any]:
    several = isinstance(answer, tuple | list) or getattr(answer, "ndim", 0) > 0
    return list(answer) if several else [answer]


def _agree(answer: Any, expected: Any, within: float) -> bool:
    if isinstance(expected, tuple):
        parts = _parts(answer)
        return len(parts) == len(expected) and all(
            _agree(a, b, within) for a, b in zip(parts, expected, strict=True)
        )
    if isinstance(expected, str):
        return isinstance(answer, str) and answer.strip().lower() == expected.lower()
    given, wanted = _numbers(answer), _numbers(expected)
    if given is None or wanted is None or given.shape != wanted.shape:
        return False
    largest = np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
    return np.allclose(given, wanted, rtol=0, atol=within * (largest or 0.01))


def _misfit(answer: Any, expected: Any) -> str:
    """A sentence on a wrong type or shape; none if only the values are wrong."""
    if isinstance(expected, tuple):
        parts = _parts(answer)
        if len(parts) != len(expected):
            return f"It takes {len(expected)} values, and you gave {len(parts)}. "
        return next(filter(None, map(_misfit, parts, expected)), "")
    if isinstance(expected, str):
        return "" if isinstance(answer, str) else "It takes a word in quotes. "
    given, wanted = _numbers(answer), _numbers(expected)
    needed = "one number" if np.ndim(wanted) == 0 else f"an array of the shape {wanted.shape}"
    if given is None:
        return f"It takes {needed}, and you gave a value of the type {type(answer).__name__}. "
    if given.shape != np.shape(wanted):
        found = f"the shape {np.shape(answer)}" if given.ndim else "one number"
        return f"It takes {needed}, and you gave {found}. "
    return ""
