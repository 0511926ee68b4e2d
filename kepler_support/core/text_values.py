"""Reads values as people type them: on a command line, or in papermill's YAML."""

import ast
import os
import re
from typing import Any

from kepler_support.core import checks

_WORDS = {"true": True, "false": False, "none": None, "null": None}
_SWITCHES = ("full_size",)
_YES_OR_NO = {"yes": True, "on": True, "no": False, "off": False}
PATHS = ("observations", "orbits", "clocks", "antennas", "biases", "loading")
FOLDERS = ("figure_dir", "output_dir")
PAIRS = ("outage_s", "bands")  # for these, "420,10" is two numbers

_ONE_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_COMMA_FRACTION = re.compile(r"\d,0\d|\d,\d+ *;")
_COMMA_IN_DICT = re.compile(r"\{.*: *\d+,\d+ *[,;}]")
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_PIECE = re.compile(rf"(?<!\w)(?:{_QUOTED.pattern})|.", re.DOTALL)  # an apostrophe opens no quote


def assigned(source: str) -> dict[str, Any]:
    """The names that a cell sets, each with its value if that is a plain constant, or else None."""
    lines = [line for line in source.splitlines() if not line.startswith(("%", "!"))]
    found: dict[str, Any] = {}
    for statement in ast.parse("\n".join(lines)).body:
        value = getattr(statement, "value", None)
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                found[node.id] = value.value if isinstance(value, ast.Constant) else None
    return found


def stays_text(default: object, text: str) -> bool:
    """Whether it stays text, as 0759 does if the default is text. None and brackets never do."""
    word = text.strip()
    is_bracketed = word[:1] + word[-1:] in ("[]", "{}")
    return isinstance(default, str) and word != "None" and not is_bracketed


def value_of(name: str, text: str, is_list: bool) -> Any:
    """Numbers, lists, dicts, True, False and None are read as such; anything else stays text.

    Two whole numbers with only a comma between them are a list only if `is_list`.
    """
    word = text.strip()
    if name in PATHS and os.path.exists(text):
        return text
    is_numbers = not re.search(r"[^-+\d\s.,;eE()\[\]]", word)
    has_fraction = _COMMA_FRACTION.search(word) or (_ONE_COMMA.fullmatch(word) and not is_list)
    if (is_numbers and has_fraction) or _COMMA_IN_DICT.match(word):
        raise ValueError(
            f"{name}: {word} seems to have a decimal comma; write numbers with a point, as in 0.3,"
            " and a list in brackets, as in [0.3, 0.1]"
        )
    if name == "cases" and (cases := _pairs(word)):  # their names are text, whatever they look like
        return unique(name, [(_unquoted(key), _value(name, fields)) for key, fields in cases])
    value = _value(name, text)
    if name in _SWITCHES and isinstance(value, str):
        return checks.switch(name, _YES_OR_NO.get(word.lower(), word))
    return value


def _value(name: str, text: str) -> Any:
    word = text.strip()
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    if pairs := _pairs(word):
        return unique(name, [(_value(name, key), _value(name, value)) for key, value in pairs])
    for read in (int, float, ast.literal_eval):
        try:
            return read(word)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            continue
    if word[:1] + word[-1:] in ("[]", "()"):
        return [_value(name, part) for part in _parts(word[1:-1], ",")]
    return text


def _pairs(word: str) -> list[tuple[str, str]] | None:
    """The keys and values of what is written as a dict."""
    if word[:1] + word[-1:] != "{}":
        return None
    entries = [_parts(entry, ":", most=2) for entry in _parts(word[1:-1], ",")]
    return [(key, value) for key, value in entries] if set(map(len, entries)) == {2} else None


def unique(name: str, pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    """The pairs as a dict. A key that comes twice is refused, where Python would drop one."""
    keys = [key for key, _ in pairs]
    for key in keys:
        if isinstance(key, list | dict):
            raise ValueError(f"{name}: {key} cannot be a name; put it in quotes")
        if keys.count(key) > 1:
            raise ValueError(f"{name}: {key!r} is given twice")
    return dict(pairs)


def _unquoted(word: str) -> str:
    return word[1:-1] if _QUOTED.fullmatch(word) else word


def _parts(text: str, separator: str, most: int | None = None) -> list[str]:
    """Split at the separators that no bracket and no quotes enclose."""
    parts, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("[", "(", "{")) - (piece in ("]", ")", "}"))
        if piece == separator and depth <= 0 and len(parts) != most:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]


def read(name: str, value: Any) -> Any:
    """A parameter as papermill passed it, with all text in it read as `value_of` does."""
    if isinstance(value, str):
        if name == "name" or (name in FOLDERS and value.lower() != "none"):
            return value
        found = value_of(name, value, is_list=name in PAIRS)
        return value if name in PATHS and isinstance(found, int | float) else found
    if type(value) is list:
        return [read(name, item) for item in value]
    if type(value) is dict:
        return {key: read(str(key), item) for key, item in value.items()}
    return value
