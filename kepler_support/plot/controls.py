"""The sliders, menus and tick boxes of an `Explorer`."""

import html
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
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
        self.readout = None
        if isinstance(given, Slider):
            self.widget, self.start = _slider(given, presets), given.value
            # A slider's own readout would move a typed number to the nearest step.
            self.readout = ipywidgets.Text(continuous_update=False).add_class("kepler-readout")
            self.show(given.value)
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
        body = self.widget if self.readout is None else ipywidgets.HBox([self.widget, self.readout])
        self.row = ipywidgets.VBox([*caption, body]).add_class("kepler-control")

    def show(self, value: Any) -> None:
        if not (self._scale and self.shows(value)):  # a handle that is being dragged is left alone
            self.widget.value = value if self._scale is None else value * self._scale
        if self.readout is not None:
            shown = float(value * self._scale)
            self.readout.value = np.format_float_positional(shown, 6, fractional=False, trim="-")

    def typed(self) -> Any:
        """The number in the readout, in the units of the code."""
        assert self.readout is not None
        low, high = self.widget.min, self.widget.max
        if hasattr(self.widget, "base"):
            low, high = 10**low, 10**high
        kind = type(self.widget.value)
        with suppress(ValueError):
            shown = kind(self.readout.value)
            if low <= shown <= high or np.isclose(shown, [low, high], 1e-6, 0).any():
                return self._unscaled(shown)
        wanted = "a whole number" if kind is int else "a number"
        raise ValueError(
            f"{self.label}: type {wanted} from {low:.7g} to {high:.7g}, not {self.readout.value!r}"
        )

    def shows(self, value: Any) -> bool:
        """Whether the slider is within half a step of `value`; the browser rounds it by itself."""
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
        if isinstance(shown, float):  # no more digits than a step can tell
            shown = float(f"{shown:.3g}" if hasattr(self.widget, "base") else f"{shown:.10g}")
        return self._unscaled(shown)

    def _unscaled(self, shown: Any) -> Any:
        return shown if self._scale == 1 else float(f"{shown / self._scale:.12g}")


def _slider(given: Slider, presets: Sequence[float]) -> Any:
    import ipywidgets

    reach = [given.scale * number for number in (given.value, given.low, given.high, *presets)]
    low, high = min(reach), max(reach)
    # While the kernel is busy, the browser keeps only the newest value of a dragged slider.
    look = {"value": reach[0], "continuous_update": True, "readout": False}
    look["layout"] = _LOOK["layout"] | {"flex": "1 1 0"}
    if given.step is None and low > 0:
        exponents = {"min": math.log10(low), "max": math.log10(high), "step": _LOG_STEP}
        return ipywidgets.FloatLogSlider(**exponents, **look)
    step = given.scale * given.step if given.step else (high - low) / 1000
    is_whole = all(isinstance(number, int) for number in (*reach, step))
    kind = ipywidgets.IntSlider if is_whole else ipywidgets.FloatSlider
    return kind(min=low, max=high, step=step, **look)
