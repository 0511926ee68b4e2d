"""Warnings about data. A function returns them as notes; only a public call issues them."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

_OWN_MODULES = ("kepler_ppp", "kepler_support", "contextlib", "dataclasses")


class DataWarning(UserWarning):
    """Something in the input was left out, had to be guessed, or is unlikely to be meant."""


@dataclass(frozen=True)
class Note:
    text: str
    alarm: bool = False  # it bears on how far the position can be trusted


def texts(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(note.text for note in notes)


def alarms(notes: Iterable[Note]) -> tuple[str, ...]:
    return texts(note for note in notes if note.alarm)


def warn_of(messages: Iterable[str]) -> None:
    """Issue each as a `DataWarning`, at the user's own line of code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=level)


def printable(words: str) -> str:
    """The words with "?" for control codes, which a file may hold and a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in words)
