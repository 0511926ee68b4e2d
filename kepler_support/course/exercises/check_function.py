"""`check_function`: tries a reader's function, and names what is wrong with it."""

import copy
import inspect
import traceback
from collections.abc import Callable
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

from kepler_support.core import checks, execution
from kepler_support.core.exercises import NO_ANSWER, Reply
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
    "my_ppp": filter_problems.my_ppp,
}
_PARTS = ("lines_of_sight", "design", "transformation", "start", "run_filter")  # of my_ppp
_STEPS = ("predict", "update")  # which run_filter may call


def check_function(name: str, function: Callable[..., Any]) -> Reply:
    """Judge a `function` that an exercise asks for. Returns a reply, as `check` does.

    name: of the exercise's function, such as "design" or "run_filter".

    It is tried on copies of two unlike problems. The reply names the value that is wrong, and the
    cause if that is a typical one. For "my_ppp", the parts that stand beside it are tried first.

    >>> kp.check_function("predict", lambda x, P, Q, Phi: (Phi @ x, Phi @ P @ Phi.T))
    Not yet. x is right. P is wrong: Q is missing.
    """
    checks.choice("name", name, _PROBLEMS)
    parts = _beside(function, _PARTS) if name == "my_ppp" else {}
    with execution.one_thread():
        for part, pasted in parts.items():
            if fault := _fault(part, pasted):
                words = "It gives no answer yet." if fault == NO_ANSWER else fault
                return Reply(False, f"Not yet. The fault is in {part}. {words}")
        fault = _fault(name, function)
    if not fault:
        return Reply(True, "Right.")
    if fault == NO_ANSWER:
        return Reply(False, NO_ANSWER)
    if len(parts) == len(_PARTS):
        fault = f"Your five parts are right, and their joining is not. {fault}"
    return Reply(False, f"Not yet. {fault}")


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


def _fault(name: str, function: Any) -> str:
    """Empty if it is right."""
    first, second = _problems(name)
    fault = _fault_on(first, name, function)
    if not fault and (fault := _fault_on(second, name, function)):
        fault = (
            f"It is right for {first.words}, but not for {second.words}. Is a size or a number"
            f" written into it? {fault}"
        )
    if fault and fault != NO_ANSWER and name == "run_filter":
        for step, pasted in _beside(function, _STEPS).items():
            is_as_set = len(inspect.signature(pasted).parameters) == len(
                _problems(step)[0].arguments
            )
            if is_as_set and _mentions(function.__code__, step) and (own := _fault(step, pasted)):
                words = "It gives no answer yet." if own == NO_ANSWER else own
                return f"It calls {step}, which is at fault. {words}"
    return fault


def _fault_on(problem: Problem, name: str, function: Any) -> str:
    given = copy.deepcopy(problem.arguments)
    try:
        with np.errstate(all="ignore"):  # the reply tells of a NaN
            answer = function(*given.values())
    except Exception as error:  # the reader's own code
        return _raised(error, name, function)
    is_several = len(problem.values) > 1 and isinstance(answer, tuple | list)
    answers = list(answer) if is_several else [answer]
    if any(one is None for one in answers):
        return NO_ANSWER
    for argument, value in given.items():
        if not _is_same(value, problem.arguments[argument]):
            return (
                f"{name} changes its argument {argument}, which its caller still needs. +=, -= and"
                f" {argument}[...] = change an array in place; a = a + b makes a new one."
            )
    if len(answers) != len(problem.values):
        wanted = " and ".join(value.name for value in problem.values)
        return f"{name} must return {wanted}: {len(problem.values)} values, not {len(answers)}."
    right = ""
    for value, one in zip(problem.values, answers, strict=True):
        if fault := value.fault(one):
            return right + fault
        right += f"{value.subject} is right. "
    return ""


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    return bool(np.array_equal(one, other))


def _raised(error: Exception, name: str, function: Any) -> str:
    """With the last of the reader's own lines that ran."""
    notebook, where, own = getattr(function, "__globals__", None), f"Calling {name}", name
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for frame, place in zip(frames, traceback.extract_tb(error.__traceback__), strict=True):
        if frame.f_globals is notebook:
            own = own if place.name.startswith("<") else place.name  # as of a comprehension
            line = f" ({place.line})" if place.line else ""
            where = f"Your {own}, in line {place.lineno} of its cell{line},"
    advice = " Have you pasted that, and run the cell?" if isinstance(error, NameError) else ""
    return f"{where} raised {type(error).__name__}: {str(error).strip().rstrip('.')}.{advice}"
