"""Shift-Tab is the manual: it explains every argument and field, and its examples run."""

import dataclasses
import doctest
import inspect
import re
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import kepler_ppp as kp
from tools.book import api

THINGS = {name: one for things in api.sections().values() for name, one in things.items()}
THINGS |= {
    f"{name}.{own}": method
    for name, thing in THINGS.items()
    for own, method in api.methods(thing).items()
}
WITH_EXAMPLES = [name for name, thing in THINGS.items() if ">>>" in thing.__doc__]


def names_to_explain(thing):
    if thing is kp.DataWarning:
        return set()
    names = {name for name in inspect.signature(thing).parameters if name[0] != "_"} - {"self"}
    if dataclasses.is_dataclass(thing) and thing.__name__ != "Layout":
        members = inspect.getmembers(
            thing, lambda one: hasattr(one, "fget") or hasattr(one, "func")
        )
        names |= {name for name, _ in members if not name.startswith("_")}
    return names


@pytest.mark.parametrize("name", THINGS)
def test_each_argument_and_field_is_explained(name):
    text = inspect.getdoc(THINGS[name]).split(">>>")[0]
    entries = re.findall(r"^([\w*]+(?:,\s+[\w*]+)*):\s", text, re.MULTILINE)
    explained = re.findall(r"\w+", " ".join(entries + re.findall(r"`(\w+)`", text)))
    assert names_to_explain(THINGS[name]) <= set(explained)
    returned = getattr(THINGS[name], "__annotations__", {}).get("return")
    assert returned is None or "Returns" in text


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name):
    text = inspect.getdoc(THINGS[name])
    test = doctest.DocTestParser().get_doctest(text, {"kp": kp, "np": np}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_a_layouts_docstring_names_every_kind_of_state():
    source = (Path(kp.__file__).parent / "kepler_support/records/states.py").read_text()
    kinds = re.findall(r'Kind\(\s*("\w+")', source)
    assert len(kinds) > 15 and all(kind in THINGS["Layout"].__doc__ for kind in kinds)


def test_the_api_page_has_them_all():
    page = api.page()
    assert all(f"### {name}\n" in page for things in api.sections().values() for name in things)
    assert "- `orbit_error_m`, `orbit_error_time_s`: a Gauss-Markov" in page


def test_the_version_is_that_of_the_installed_package():
    assert kp.__version__ == metadata.version("kepler-ppp")
    assert (
        f"\nversion: {kp.__version__}\n" in Path(kp.__file__).with_name("CITATION.cff").read_text()
    )
