"""The book's API page, made of the docstrings that Shift-Tab shows."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import kepler_ppp as kp
from kepler_support.filter.layout import Layout
from kepler_support.models.signal_path import Geometry
from kepler_support.records.measurements import Corrected, Source, Truth
from kepler_support.records.terms import Signals
from kepler_support.results.network import NetworkErrors
from kepler_support.results.records import TermEstimate
from kepler_support.results.steps import Step
from kepler_support.simulation.stage import Sky

_HANDED_OUT = (
    Corrected, Geometry, Layout, NetworkErrors, Signals, Sky, Source, Step, TermEstimate, Truth,
)  # fmt: skip
_MADE_BY_FUNCTIONS = (
    kp.Batch, kp.Budget, kp.Measurements, kp.Solution, kp.Summary, kp.Tuning, kp.Waits,
    *_HANDED_OUT,
)  # fmt: skip
_ENTRY = re.compile(r"([\w*]+(?:,\s+[\w*]+)*):\s(.*)", re.DOTALL)


def sections() -> dict[str, dict[str, Any]]:
    """All that is documented, by the name under which the reader meets it."""
    own = {f"kp.{name}": getattr(kp, name) for name in sorted(kp.__all__, key=str.lower)}
    return {
        "Functions": {name: one for name, one in own.items() if inspect.isfunction(one)},
        "Records": {name: one for name, one in own.items() if inspect.isclass(one)},
        "Records that you are handed": {one.__name__: one for one in _HANDED_OUT},
        "Plotting": {f"kp.plot.{name}": getattr(kp.plot, name) for name in kp.plot.__all__},
    }


def methods(thing: Any) -> dict[str, Any]:
    """Of a public class. The records that are only handed out have none for the reader."""
    if not inspect.isclass(thing) or thing in _HANDED_OUT:
        return {}
    members = inspect.getmembers(
        thing, lambda one: inspect.isfunction(one) or inspect.ismethod(one)
    )
    return {name: one for name, one in members if not name.startswith("_")}


def page() -> str:
    """As Markdown."""
    parts = ["# API", *_markdown(kp), "In a notebook, Shift-Tab shows these same texts."]
    for heading, things in sections().items():
        links = (f"[{name}](#{name.replace('.', '').lower()})" for name in things)
        parts += [f"## {heading}", " · ".join(links)]
        for name, thing in things.items():
            parts += [f"### {name}", *_signature(name, thing), *_markdown(thing)]
            for own_name, method in methods(thing).items():
                parts += [f"#### {name.split('.')[-1]}.{own_name}"]
                parts += [*_signature(own_name, method), *_markdown(method)]
    return "\n\n".join(parts) + "\n"


def _signature(name: str, thing: Any) -> Iterator[str]:
    if thing in _MADE_BY_FUNCTIONS or thing is kp.DataWarning:
        return
    given = inspect.signature(thing).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in given if one.name != "self"]
    call = re.sub(
        r"\d\.\d{12,}", lambda m: f"{float(m[0]):.3g}", f"{name}{inspect.Signature(bare)}"
    )
    unbroken = re.sub(r" (?=[\d'])", "\N{NO-BREAK SPACE}", call)  # a tuple stays on one line
    lines = textwrap.fill(unbroken, 76, subsequent_indent="    ").replace("\N{NO-BREAK SPACE}", " ")
    yield f"```python\n{lines}\n```"


def _markdown(thing: Any) -> Iterator[str]:
    text = re.sub(r"(?m)^( {4}.*)\n\n(?= {4})", r"\1\n", inspect.getdoc(thing) or "")  # one block
    for paragraph in text.split("\n\n"):
        if paragraph.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        elif paragraph.startswith("    "):
            yield f"```text\n{textwrap.dedent(paragraph)}\n```"
        elif _ENTRY.match(paragraph):
            yield "\n".join(map(_item, re.split(r"\n(?! )", paragraph)))
        else:
            yield paragraph


def _item(entry: str) -> str:
    names, _, meaning = " ".join(entry.split()).partition(": ")
    return f"- {', '.join(f'`{name}`' for name in names.split(', '))}: {meaning}"
