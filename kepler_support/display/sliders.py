"""Sliders that redraw a figure."""

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from kepler_support.display import export
from kepler_support.display.charts import Picture


@dataclass(frozen=True)
class Slider:
    """A number from `low` to `high`, on a logarithmic scale unless there is a `step`.

    The range grows to take in a `value` that lies outside it.
    """

    value: float
    low: float
    high: float
    step: float | None = None


def _control(name: str, given: Slider | Sequence[Any] | bool) -> Any:
    import ipywidgets

    look: dict[str, Any] = {"description": name, "style": {"description_width": "165px"}}
    look["layout"] = {"width": "440px"}
    if isinstance(given, bool):
        return ipywidgets.Checkbox(value=given, **look)
    if not isinstance(given, Slider):
        return ipywidgets.Dropdown(options=list(given), **look)
    low, high = min(given.low, given.value), max(given.high, given.value)
    look |= {"value": given.value, "continuous_update": False}
    if given.step is None and low > 0:
        exponents = {"min": math.log10(low), "max": math.log10(high), "step": 0.01}
        return ipywidgets.FloatLogSlider(**exponents, readout_format=".3g", **look)
    step = given.step or (high - low) / 1000
    if all(isinstance(number, int) for number in (given.value, low, high, step)):
        return ipywidgets.IntSlider(min=low, max=high, step=step, **look)
    decimals = f".{max(0, -math.floor(math.log10(step)))}f"
    return ipywidgets.FloatSlider(min=low, max=high, step=step, readout_format=decimals, **look)


class Explorer:
    """A control for each keyword, and the figure that `draw` makes of their values.

    A `Slider` gives a slider, a list a menu, and a bool a tick box. If `draw` raises an error,
    its message is shown and the last good figure stays. At the start, the error is raised.
    """

    def __init__(
        self, draw: Callable[..., Picture], /, **controls: Slider | Sequence[Any] | bool
    ) -> None:
        import ipywidgets
        from plotly import graph_objects

        self._draw = draw
        self.controls = {name: _control(name, given) for name, given in controls.items()}
        self.picture = draw(**self._values())
        self.message = ""
        self.figure = graph_objects.FigureWidget(self.picture.to_dict())
        self._banner = ipywidgets.HTML()
        row = ipywidgets.Box(list(self.controls.values()), layout={"flex_flow": "row wrap"})
        self._box = ipywidgets.VBox([row, self._banner, self.figure])
        for control in self.controls.values():
            control.observe(self._redraw, "value")

    def __repr__(self) -> str:
        return f"<Sliders: {', '.join(self.controls)}>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        live: dict[str, Any] = self._box._repr_mimebundle_()
        return live | export.still(self.picture.figure()) | {"text/plain": repr(self)}

    def _values(self) -> dict[str, Any]:
        return {name: control.value for name, control in self.controls.items()}

    def _redraw(self, _: Any) -> None:
        try:
            picture = self._draw(**self._values())
            self._show(picture.to_dict())
            self.picture, self.message = picture, ""
        except Exception as error:  # a widget would swallow it
            self.message = str(error) if isinstance(error, ValueError) else repr(error)
        self._banner.value = f'<b style="color:#B2182B">{html.escape(self.message)}</b>'

    def _show(self, new: dict[str, Any]) -> None:
        old = self.picture.to_dict()
        alike = [set(trace) for trace in old["data"]] == [set(trace) for trace in new["data"]]
        if not alike:
            self.figure.data = []
            self.figure.add_traces(new["data"])
        with self.figure.batch_update():
            for trace, values in zip(self.figure.data, new["data"], strict=True):
                if alike:
                    trace.update({k: v for k, v in values.items() if k != "type"}, overwrite=True)
            self.figure.layout.update({"shapes": [], "annotations": []} | new["layout"], True)
