"""A widget that draws a figure's description with plotly.js.

Plotly's own `FigureWidget` validates every property in Python, which takes longer than solving.
"""

import base64
import json
from pathlib import Path
from typing import Any

import anywidget
import numpy as np
import traitlets
from plotly.offline import get_plotlyjs

_HERE = Path(__file__).parent


def _encoded(value: Any) -> Any:
    """Arrays in plotly's packed form."""
    if not isinstance(value, np.ndarray) or value.dtype.kind != "f":
        return value.tolist()
    packed = base64.b64encode(value.astype("<f4").tobytes()).decode()
    return {"dtype": "f4", "bdata": packed, "shape": ",".join(map(str, value.shape))}


class Screen(anywidget.AnyWidget):
    _esm = "".join((_HERE / n).read_text(encoding="utf-8") for n in ("headings.js", "screen.js"))
    _css = (_HERE / "screen.css").read_text(encoding="utf-8")
    figure = traitlets.Unicode().tag(sync=True)
    dimmed = traitlets.Bool(False).tag(sync=True)

    def __init__(self) -> None:
        super().__init__()
        self.on_msg(self._answer)

    def _answer(self, _: Any, message: dict[str, Any], buffers: Any) -> None:
        """Send plotly.js, or return the page's ping, which tells it that the kernel keeps up."""
        self.send(message if "echo" in message else {"library": get_plotlyjs()})

    def show(self, figure: dict[str, Any]) -> None:
        # A browser's JSON has no Infinity or NaN, and the error is shown as any other.
        self.figure = json.dumps(figure, default=_encoded, allow_nan=False)
