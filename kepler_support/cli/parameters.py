"""From `-p NAME VALUE` to a notebook's parameters."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import kepler_ppp as kp
from kepler_support.cli import editions
from kepler_support.core import checks, text_values
from kepler_support.course.parameters import OTHER_FIELDS
from kepler_support.records.fields import plain

INJECTED = "injected-parameters"  # papermill's tag


def parse(
    pairs: Iterable[Sequence[str]],
    numbers: Collection[str] = (),
    defaults: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The values by name. For `numbers` and numeric defaults, 1,5 is a mistake and no list."""
    values: dict[str, Any] = {}
    for name, text in pairs:
        if name in values:
            raise ValueError(f"-p {name} is given twice; for several values write a list, [a, b]")
        default, text = (defaults or {}).get(name), text.removeprefix(" ")
        is_list = name in text_values.PAIRS or not (
            name in numbers or isinstance(default, int | float)
        )
        is_folder = name in text_values.FOLDERS and text.lower() != "none"
        if is_folder or text_values.stays_text(default, text):
            values[name] = text
        else:
            values[name] = plain(text_values.value_of(name, text, is_list))
    return values


def _set_in(cell: Any) -> dict[str, Any]:
    try:
        return text_values.assigned(cell.source) if "parameters" in editions.tags(cell) else {}
    except SyntaxError as error:
        raise ValueError(f"the parameters cell is not valid Python: {error}") from None


def declared(notebook: Any) -> dict[str, Any]:
    """The names that the cells tagged "parameters" set, with those defaults that are constants."""
    return {name: value for cell in notebook.cells for name, value in _set_in(cell).items()}


def inject(notebook: Any, values: Mapping[str, Any]) -> None:
    """Inject the values after each cell that sets them, and not only the first as in papermill."""
    from nbformat.v4 import new_code_cell
    from papermill.translators import translate_parameters

    cells, notebook.cells = notebook.cells, []
    for cell in cells:
        if INJECTED not in editions.tags(cell):  # an earlier run's
            notebook.cells.append(cell)
        if own := {name: values[name] for name in _set_in(cell) if name in values}:
            source = translate_parameters("python3", "python", own)
            notebook.cells.append(new_code_cell(source, metadata={"tags": [INJECTED]}))


def for_notebook(notebook: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Check the names, and gather the scenario's fields that the notebook does not list."""
    own = list(declared(notebook))
    if values and not own:
        raise ValueError('-p: the notebook has no cell tagged "parameters"')
    fields = list(vars(kp.Scenario()))
    for name in values:
        checks.choice("-p", name, dict.fromkeys(own + fields if OTHER_FIELDS in own else own))
    result = {name: plain(value) for name, value in values.items() if name in own}
    if others := {name: plain(value) for name, value in values.items() if name not in own}:
        if not isinstance(result.get(OTHER_FIELDS, {}), dict):
            raise ValueError(f"{OTHER_FIELDS} must be a dict")
        if twice := others.keys() & result.get(OTHER_FIELDS, {}).keys():
            raise ValueError(f"{min(twice)} is given twice: by itself, and in {OTHER_FIELDS}")
        result[OTHER_FIELDS] = result.get(OTHER_FIELDS, {}) | others
    return result
