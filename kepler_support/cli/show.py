"""`kepler-ppp show`: a notebook's prose, figures and sliders without its code, by Voila."""

import importlib.util
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from kepler_support.cli import editions, embedded_images, runner, servers
from kepler_support.core.constants import PLOTLY_CONFIG

_USUAL = {"template": "lecture", "show_tracebacks": True}
_FIRST_CELL = """import os, plotly.io
os.chdir({folder!r})
plotly.io.renderers["plotly_mimetype"].config = {config!r}"""


def _has(options: Sequence[str], name: str) -> bool:
    return any(re.match(rf"-+(\w+\.)?{name}\b", option) for option in options)


def start(name: str, voila_options: Sequence[str]) -> None:
    import nbformat

    source = runner.find(name)
    notebook = runner.read(source)
    if _has(voila_options, "ip"):
        raise ValueError(
            "show listens on 127.0.0.1 only, for whoever opens its page runs code here"
        )
    if not importlib.util.find_spec("voila"):
        raise ValueError('show needs Voila: in a clone, run python -m pip install ".[show]"')
    editions.remove_what_needs_a_keyboard(notebook)
    for cell in notebook.cells:
        if "exercise" in editions.tags(cell):  # what it prints means nothing without its code
            cell.source = f"%%capture\n{cell.source}"
    first = _FIRST_CELL.format(folder=str(source.resolve().parent), config=PLOTLY_CONFIG)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(first))
    with tempfile.TemporaryDirectory() as folder:
        editions.unlink(notebook, Path(folder))
        embedded_images.embed(notebook, source.parent)
        nbformat.write(notebook, page := Path(folder) / source.name)
        own = ["--Voila.ip=127.0.0.1"]
        own += [
            f"--{name}={value}" for name, value in _USUAL.items() if not _has(voila_options, name)
        ]
        servers.prepare([str(page), *own, *voila_options])
        from kepler_support.cli.voila_app import Lecture  # Voila is optional

        Lecture.launch_instance()
