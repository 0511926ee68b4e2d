"""The sliders, menus and tick boxes of an `Explorer`."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

_LOG_STEP = 0.01  # of a decade
_LOOK: dict[str, Any] = {"layout": {"width": "auto", "height": "24px", "margin": "0 2px"}}


@dataclass(frozen=True)
class Slider:
    """A control of an `Explorer` for a number.

    value, low, high: its start and its ends. They widen to take in the start and any preset.
    step: without one, the scale is logarithmic.
    label, scale: the reader sees this text, and all numbers times `scale`.
    group: controls of one group stand under its heading, or in its tab.
    slow: it waits for the Compute button.
    when: a dict of other controls' values. It is hidden unless they have those.
    """

    value: float
    low: float
    high: float
    step: float | None = None
    _: KW_ONLY
    label: str = ""
    scale: float = 1
    group: str = ""
    slow: bool = False
    when: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Choice:
    """A control of an `Explorer`: a menu, or a tick box.

    options: a list, or a dict from words to values; the first is the start. A bool is a tick box.
    label, group, slow: as in `Slider`.
    view: it picks what is shown, and is no part of the case. Each view has its own starting case.
    """

    options: Sequence[Any] | Mapping[str, Any] | bool
    _: KW_ONLY
    label: str = ""
    group: str = ""
    view: bool = False
    slow: bool = False


@dataclass(frozen=True)
class Counter:
    """A control of an `Explorer`: a button that adds one to a whole number, such as a seed.

    value, label, group: as in `Slider`.
    """

    value: int
    _: KW_ONLY
    label: str = ""
    group: str = ""


class Control:
    """A widget under its label, and the way between its units and those of the code."""

    def __init__(self, name: str, given: Slider | Choice | Counter, presets: Sequence[Any]) -> None:
        import ipywidgets

        self.group, self.label = given.group, given.label or name
        self.view = isinstance(given, Choice) and given.view
        self.slow = not isinstance(given, Counter) and given.slow
        self.when = dict(given.when or {}) if isinstance(given, Slider) else {}
        self._scale = given.scale if isinstance(given, Slider) else None
        caption = [ipywidgets.HTML(html.escape(self.label)).add_class("kepler-label")]
        if isinstance(given, Slider):
            self.widget, self.start = _slider(given, presets), given.value
            self._lowest = self.widget.min
        elif isinstance(given, Counter):
            self.widget, self.start = ipywidgets.IntText(given.value, **_LOOK), given.value
            caption = [ipywidgets.Button(description=self.label, **_LOOK)]
            caption[0].on_click(lambda _: self.show(self.widget.value + 1))
        elif isinstance(given.options, bool | np.bool_):
            self.start, caption = bool(given.options), []
            self.widget = ipywidgets.Checkbox(
                value=self.start, description=self.label, indent=False, **_LOOK
            )
        else:
            options = given.options
            listed = list(options.items() if isinstance(options, Mapping) else options)
            self.widget = ipywidgets.Dropdown(options=listed, **_LOOK)
            self.start = self.widget.value
        self.row = ipywidgets.VBox([*caption, self.widget]).add_class("kepler-control")

    def show(self, value: Any) -> None:
        shown = value if self._scale is None else value * self._scale
        with self.widget.hold_sync():
            self.widget.value = shown
            if hasattr(self.widget, "base"):  # the browser would move 8 to the step at 8.07
                exponent = math.log10(self.widget.value)
                self.widget.min = _lowest_exponent(exponent, self._lowest)

    def shows(self, value: Any) -> bool:
        """The browser moves a slider to its nearest step by itself, which is no change of case."""
        if self._scale is None:
            return False
        given, shown = value * self._scale, self.widget.value
        if hasattr(self.widget, "base"):
            given, shown = math.log10(given), math.log10(shown)
        return bool(abs(shown - given) <= 0.501 * self.widget.step)

    def read(self) -> Any:
        shown = self.widget.value
        if self._scale is None:
            return shown
        if isinstance(shown, float):  # what the readout says, and no more digits
            shown = float(f"{shown:.3g}" if hasattr(self.widget, "base") else f"{shown:.10g}")
        return shown if self._scale == 1 else float(f"{shown / self._scale:.12g}")


def _lowest_exponent(exponent: float, at_most: float) -> float:
    """A logarithmic slider's lower end, such that this exponent falls on a step."""
    return exponent - _LOG_STEP * math.ceil((exponent - at_most) / _LOG_STEP - 1e-9)


def _slider(given: Slider, presets: Sequence[float]) -> Any:
    import ipywidgets

    reach = [given.scale * number for number in (given.value, given.low, given.high, *presets)]
    low, high = min(reach), max(reach)
    # While the kernel is busy, the browser keeps only the newest value of a dragged slider.
    look = _LOOK | {"value": reach[0], "continuous_update": True}
    if given.step is None and low > 0:
        lowest = _lowest_exponent(math.log10(reach[0]), math.log10(low))
        exponents = {"min": lowest, "max": math.log10(high), "step": _LOG_STEP}
        return ipywidgets.FloatLogSlider(**exponents, readout_format=".3r", **look)
    step = given.scale * given.step if given.step else (high - low) / 1000
    if all(isinstance(number, int) for number in (*reach, step)):
        return ipywidgets.IntSlider(min=low, max=high, step=step, **look)
    decimals = next((n for n in range(6) if abs(round(step, n) - step) < 1e-3 * step), 6)
    return ipywidgets.FloatSlider(
        min=low, max=high, step=step, readout_format=f".{decimals}f", **look
    )
