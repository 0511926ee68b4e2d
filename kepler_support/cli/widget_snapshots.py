"""A report has no kernel, so each widget gives way to what it showed when the run ended."""

from collections.abc import Iterator
from typing import Any

import numpy as np

WIDGET = "application/vnd.jupyter.widget-view+json"
PLOTLY = "application/vnd.plotly.v1+json"
_STATE = "application/vnd.jupyter.widget-state+json"


def freeze(notebook: Any) -> None:
    models = notebook.metadata.pop("widgets", {}).get(_STATE, {}).get("state", {})
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(_frozen(cell.outputs, models))


def _frozen(outputs: list[Any], models: dict[str, Any]) -> Iterator[Any]:
    import nbformat

    for output in outputs:
        data = output.get("data", {})
        if WIDGET not in data:
            yield nbformat.from_dict(output)
        elif "text/plain" in data:  # an `Explorer` has none, and its still picture follows
            yield from _shown(data[WIDGET]["model_id"], models)


def _shown(model_id: str, models: dict[str, Any]) -> Iterator[Any]:
    from nbformat.v4 import new_output

    model = models.get(model_id.removeprefix("IPY_MODEL_"), {})
    state, kind = model.get("state", {}), model.get("model_name")
    if "kepler_figure" in state:  # of a `FigureWidget`
        yield new_output("display_data", {PLOTLY: state["kepler_figure"]})
    elif kind == "ImageModel" and state["format"] in ("png", "jpeg"):
        for buffer in model.get("buffers", []):
            yield new_output("display_data", {f"image/{state['format']}": buffer["data"]})
    elif kind in ("HTMLModel", "HTMLMathModel"):
        yield new_output("display_data", {"text/html": state["value"]})
    elif "value" in state or "index" in state:
        words = [state.get("description"), _value(state)]
        yield new_output("display_data", {"text/plain": ": ".join(filter(None, words))})
    yield from _frozen(state.get("outputs", []), models)
    for child in state.get("children", []):
        yield from _shown(child, models)


def _value(state: dict[str, Any]) -> str:
    if "value" in state:
        return str(state["value"])
    chosen = np.ravel([] if state["index"] is None else state["index"])
    return ", ".join(state["_options_labels"][i] for i in chosen)
