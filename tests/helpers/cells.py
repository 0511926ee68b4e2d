"""Runs a notebook's cells in this process, which is much quicker than starting a kernel."""

import ast

from kepler_support.cli import editions, runner

SETUP = "parameters", "setup", "paper-figure"


def read(notebook):
    """By its number or its path, unless it has been read already."""
    return notebook if hasattr(notebook, "cells") else runner.read(runner.find(str(notebook)))


def code(notebook, *tags):
    """The code cells that have one of these tags, or all."""
    found = [cell for cell in read(notebook).cells if cell.cell_type == "code"]
    return [cell for cell in found if not tags or set(tags) & editions.tags(cell)]


def sources(notebook, *tags):
    return [cell.source for cell in code(notebook, *tags)]


def run(source, names):
    """Returns what the cell's last line would show. `names["In"]` is the history, if it is kept."""
    names.get("In", []).append(source)
    body = ast.parse(source).body
    last = body.pop().value if body and isinstance(body[-1], ast.Expr) else None
    exec(compile(ast.Module(body, []), "cell", "exec"), names)
    return last and eval(compile(ast.Expression(last), "cell", "eval"), names)


def run_all(cells, names=None, injected=None, /, **parameters):
    """Returns the names after these cells, and what each showed as `Out`.

    The `parameters` replace the notebook's own. The cell `injected` comes where papermill's would.
    """
    names, shown = {} if names is None else names, []
    for cell in cells:
        shown.append(run(cell.source, names))
        if "parameters" in editions.tags(cell):
            names |= parameters
            if injected:
                run(injected, names)
    names["Out"] = shown
    return names


def set_up(notebook, /, **parameters):
    return run_all(code(notebook, *SETUP), **parameters)
