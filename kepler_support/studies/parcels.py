"""Packs a job for another process, but only if it will do there what it would do here.

A job travels if it holds nothing but data, functions from a notebook or a script, which are sent
whole, and references to this package, numpy, scipy and the standard library. Any other module
would be imported afresh, without what the caller has changed in it. And it is run only where this
package's model is the one that the caller holds.
"""

import dis
import hashlib
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

import kepler_ppp as kp

_SAME_EVERYWHERE = {"kepler_ppp", "kepler_support", "numpy", "scipy", *sys.stdlib_module_names}
_SAME_EVERYWHERE -= {"sys", "importlib"}
_REACHING_OUT = {"__import__", "eval", "exec", "globals"}
_FOLDERS_OF_THE_MODEL = ("core", "models", "records", "simulation", "filter", "integers", "results")

Model = tuple[tuple[str, ...], str]  # the names of its modules, and a digest of what they hold


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        reduced, module = super().reducer_override(thing), None
        if isinstance(thing, ModuleType):
            module = thing.__name__
        elif isinstance(thing, CodeType):
            imports = any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(thing))
            if imports or _REACHING_OUT.intersection(thing.co_names):
                raise pickle.PicklingError
        elif reduced is NotImplemented and callable(thing):  # it goes by its name
            module = getattr(thing, "__module__", None)
        if module and module.partition(".")[0] not in {*_SAME_EVERYWHERE, "cloudpickle"}:
            raise pickle.PicklingError
        return reduced


def pack(job: Callable[[], Any]) -> bytes | None:
    """None if it cannot be sent faithfully."""
    file = io.BytesIO()
    try:
        _Packer(file).dump(job)
    except Exception:  # an object's own way of pickling may raise anything
        return None
    return file.getvalue()


def unpack(parcel: bytes | None, model: Model) -> Callable[[], Any] | None:
    """None if it would not do here what it would do at home."""
    try:
        if parcel is None or _own_digest(model[0]) != model[1]:
            return None
        job: Callable[[], Any] = pickle.loads(parcel)
    except Exception:  # what it names may be missing here
        return None
    return job


def held_model() -> Model:
    """As this process has it, which after an edit or a patch is not as the files have it."""
    prefixes = ("kepler_ppp", *(f"kepler_support.{folder}." for folder in _FOLDERS_OF_THE_MODEL))
    names = tuple(sorted(name for name in list(sys.modules) if name.startswith(prefixes)))
    return names, _digest(names)


def _digest(names: tuple[str, ...]) -> str:
    facts = [list(_facts(vars(import_module(name)))) for name in names]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


_own_digest = cache(_digest)  # a worker's model does not change


def _facts(names: Any) -> Iterator[Any]:
    """The code and the plain constants of a module, and those of its classes."""
    for name, value in sorted(names.items()):
        if isinstance(value, FunctionType):
            if not (name.startswith("__") or name in kp._ON_FIRST_USE):
                yield name, list(_instructions(value.__code__))
        elif isinstance(value, type) and value.__module__ == names.get("__name__"):
            yield name, list(_facts(vars(value)))
        elif isinstance(value, int | float):
            yield name, value


def _instructions(code: CodeType) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        elif not isinstance(constant, frozenset):  # its order differs between processes
            yield constant
