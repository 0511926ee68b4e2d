"""`check_function`: tries a reader's function, and names what is wrong with it."""

import contextlib
import copy
import traceback
from collections.abc import Callable
from functools import cache
from inspect import getsource, isfunction, signature
from types import CodeType
from typing import Any

import numpy as np

from kepler_support.core import checks, execution
from kepler_support.core.exercises import NO_ANSWER, Reply, named
from kepler_support.course.exercises import filter_problems, matrix_problems
from kepler_support.course.exercises.problems import Problem

_PROBLEMS = {
    "lines_of_sight": matrix_problems.lines_of_sight,
    "design": matrix_problems.design,
    "transformation": matrix_problems.transformation,
    "second_order": matrix_problems.second_order,
    "predict": filter_problems.predict,
    "update": filter_problems.update,
    "step_back": filter_problems.step_back,
    "start": filter_problems.start,
    "run_filter": filter_problems.run_filter,
}
_PARTS = ("lines_of_sight", "design", "transformation", "start", "run_filter")  # of my_ppp
_STEPS = ("predict", "update")  # which run_filter may call
_STUB = "It gives no answer yet."


def check_function(name: str, function: Callable[..., Any]) -> Reply:
    """Judge a `function` that an exercise asks for. Returns a reply, as `check` does.

    name: of the exercise's function, such as "design" or "run_filter".

    It is tried on copies of unlike problems, against the library. The reply names the value that is
    wrong, and the cause if it equals a typical mistake's. For "my_ppp", the parts that stand beside
    it are tried first, and then it is compared with those same parts, joined rightly.

    >>> kp.check_function("predict", lambda x, P, Q, Phi: (Phi @ x, Phi @ P @ Phi.T))
    Not yet. x is right. P is wrong: Q is missing.
    """
    checks.choice("name", name, [*_PROBLEMS, "my_ppp"])
    with execution.one_thread():
        fault = _fault_of_program(function) if name == "my_ppp" else _fault(name, function)
    if not fault:
        return Reply(True, "Right.")
    return Reply(False, NO_ANSWER if fault == _STUB else f"Not yet. {fault}")


@cache
def _problems(name: str) -> list[Problem]:
    return list(_PROBLEMS[name]())


def _beside(function: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """The reader's own functions of these names, in the same notebook."""
    notebook = getattr(function, "__globals__", {})
    found = {name: notebook.get(name) for name in names}
    return {name: f for name, f in found.items() if getattr(f, "__globals__", None) is notebook}


def _mentions(code: CodeType, name: str) -> bool:
    inner = (one for one in code.co_consts if isinstance(one, CodeType))
    return name in code.co_names or any(_mentions(one, name) for one in inner)


def _fault_of_program(my_ppp: Any) -> str:
    """The fault of a part that stands beside `my_ppp`, or else of their joining; or empty.

    A part that has the right values, but not as plain arrays, is named only if the program fails.
    """
    parts, of_form = _beside(my_ppp, _PARTS), []
    for name, part in list(parts.items()):
        if fault := _fault(name, part):
            if _fault(name, part, any_form=True):
                return f"The fault is in {name}. {fault}"
            of_form.append(f"The fault is in {name}. {fault}")
            del parts[name]  # the library stands in for it
    scenarios = reversed(matrix_problems.scenarios())  # few and long steps show a mistake best
    try:
        problems = [filter_problems.my_ppp(scenario, parts) for scenario in scenarios]
    except Exception as error:  # the reader's own code
        return f"The fault is in a part. {_raised(error, 'it', my_ppp)}"
    fault = _first_fault(problems, "my_ppp", my_ppp, any_form=True)
    if fault and of_form:
        return of_form[0]
    if fault and fault != _STUB and len(parts) == len(_PARTS):
        return f"Your five parts are right, and their joining is not. {fault}"
    return fault


def _fault(name: str, function: Any, any_form: bool = False) -> str:
    """The fault of a function, or of a step that it calls, against the library; or empty."""
    fault = _first_fault(_problems(name), name, function, any_form or name not in _PARTS + _STEPS)
    if fault and fault != _STUB and name == "run_filter":
        for step, pasted in _beside(function, _STEPS).items():
            is_as_set = len(signature(pasted).parameters) == len(_problems(step)[0].arguments)
            if is_as_set and _mentions(function.__code__, step) and (own := _fault(step, pasted)):
                return f"It calls {step}, which is at fault. {own}"
    return fault


def _first_fault(problems: list[Problem], name: str, function: Any, any_form: bool) -> str:
    """The fault on the first of the problems that shows one; or empty."""
    for problem in problems:
        if fault := _fault_on(problem, name, function, any_form):
            passed = f"It is right for {problems[0].words}, but not for {problem.words}. "
            return fault if problem is problems[0] else passed + fault
    return ""


def _fault_on(problem: Problem, name: str, function: Any, any_form: bool) -> str:
    given, values = copy.deepcopy(problem.arguments), problem.values
    try:
        with np.errstate(all="ignore"):  # the reply tells of a NaN
            answer = function(*given.values())
    except Exception as error:  # the reader's own code
        return _raised(error, name, function)
    answers, wanted = problem.split(answer), " and ".join(value.name for value in values)
    if all(one is None for one in answers):
        advice = "Hint: print only shows a value, and return hands it to the caller."
        return _STUB if _is_stub(function) else f"{name} returns None, not {wanted}. {advice}"
    for argument, value in given.items():
        if not _is_same(value, problem.arguments[argument]):
            return (
                f"{name} changes its argument {argument}, which its caller still needs. Hint: +=,"
                f" -= and {argument}[...] = change an array in place; a = a + b makes a new one."
            )
    if len(answers) != len(values):
        return f"{name} must return {wanted}: {len(values)} values, not {len(answers)}."
    right = ""
    for value, one in zip(values, answers, strict=True):
        if fault := value.fault(one, any_form):
            return right + fault
        right += f"{value.subject} is right. "
    return ""


def _is_stub(function: Any) -> bool:
    """Whether a function has a `return` and no `print`, as an exercise's untouched cell has."""
    with contextlib.suppress(OSError, TypeError):  # its source may not be at hand
        if "return" not in getsource(function):
            return False
    return not (isfunction(function) and _mentions(function.__code__, "print"))


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    return bool(np.array_equal(one, other))


def _raised(error: Exception, name: str, function: Any) -> str:
    """A sentence on the error, with the last of the reader's own lines that ran."""
    notebook, where, own = getattr(function, "__globals__", None), f"Calling {name}", name
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for frame, place in zip(frames, traceback.extract_tb(error.__traceback__), strict=True):
        if frame.f_globals is notebook:
            own = own if place.name.startswith("<") else place.name  # as of a comprehension
            line = f" ({place.line})" if place.line else ""
            where = f"Your {own}, in line {place.lineno} of its cell{line},"
    hint = " Hint: Have you pasted that, and run the cell?" if isinstance(error, NameError) else ""
    return f"{where} raised {named(error)}.{hint}"
