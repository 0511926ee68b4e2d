"""The command line that repeats what the sliders show."""

import os
import re
import shlex
from typing import Any

from kepler_support.records.fields import changed, plain


def figures_command(scenario: Any, seed: int = 0) -> str:
    """Returns the command that draws Figs. 1-9 of a `scenario` and `seed`, in sh, cmd or
    PowerShell.
    """
    given = changed(scenario, type(scenario))
    if seed != 0:
        given["seed"] = seed
    words = ["kepler-ppp", "figures"]
    for name, value in given.items():
        text = str(plain(value))
        has_names = name == "bands" or isinstance(value, dict)
        words += ["-p", name, _quoted(text.replace("'", "") if has_names else text)]
    return " ".join(words)


def _quoted(text: str) -> str:
    """The text as one word of a shell: in double quotes, which mean the same in all three."""
    if re.fullmatch(r"[\w.+/-]+", text):
        return text
    if os.name != "nt" and re.search(r'["$`!]|\\\\|\\$', text):  # sh acts on these even in quotes
        return shlex.quote(text)
    return f'"{text}"'
