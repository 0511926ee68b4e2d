"""Plays a series of figures as one."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from kepler_support.plot import notebook_output
from kepler_support.plot.charts import Picture, Spec, plain_text

_CONTROLS_HEIGHT = 90


class _Animation(Picture):
    def __init__(self, frames: Mapping[str, Picture], seconds: float) -> None:
        self._frames = {plain_text(caption): one.to_dict() for caption, one in frames.items()}
        self._frame_ms = 1000 * seconds / len(frames)
        super().__init__(list(frames.values())[-1].title)

    def _repr_mimebundle_(self, **_: Any) -> Spec:
        """The live figure at its first frame, and a still picture of its last."""
        opening = self.figure()
        first = opening.frames[0]
        for i, trace in zip(first.traces or (), first.data, strict=True):
            opening.data[i].update(trace, overwrite=True)
        opening.layout.sliders[0].active = 0
        return notebook_output.live(opening) | notebook_output.still(self.figure())

    def to_dict(self) -> Spec:
        """The last frame, which a still picture shows, and in each frame the traces that change."""
        last = list(self._frames.values())[-1]
        moving = [
            i
            for i, trace in enumerate(last["data"])
            if not all(_same(trace, frame["data"][i]) for frame in self._frames.values())
        ]
        frames = [
            {"name": caption, "traces": moving, "data": [frame["data"][i] for i in moving]}
            for caption, frame in self._frames.items()
        ]
        layout = copy.deepcopy(last["layout"]) | self._controls()
        layout["height"] += _CONTROLS_HEIGHT
        return {"data": last["data"], "layout": layout, "frames": frames}

    def _draft(self) -> Spec:
        return self.to_dict()

    def _controls(self) -> Spec:
        def showing(label: str, frames: list[str | None] | None, duration_ms: float) -> Spec:
            timing = {"frame": {"duration": duration_ms}, "transition": {"duration": 0}}
            arguments = [frames, timing | {"mode": "immediate"}]
            return {"label": label, "method": "animate", "args": arguments}

        below = {"y": 0, "yanchor": "top", "xanchor": "left"}
        buttons = [showing("Play", None, self._frame_ms), showing("Pause", [None], 0)]
        menu = {"type": "buttons", "direction": "left", "showactive": False, "buttons": buttons}
        slider = {
            "steps": [showing(caption, [caption], 0) for caption in self._frames],
            "active": len(self._frames) - 1,
            "currentvalue": {"xanchor": "right"},
            "len": 1,
        }
        return {
            "updatemenus": [menu | below | {"x": 0, "pad": {"t": 50}}],
            "sliders": [slider | below | {"x": 0, "pad": {"t": 65}}],
        }


def _same(one: Spec, other: Spec) -> bool:
    arrays = [key for key, value in one.items() if isinstance(value, np.ndarray)]
    return all(np.array_equal(one[key], other.get(key, ()), equal_nan=True) for key in arrays)


def animation(frames: Mapping[str, Picture], seconds: float = 8) -> Picture:
    """Returns one figure with a Play button. It opens on the first frame; its PNG shows the last.

    frames: a dict from captions to charts. Each must be drawn by the same calls, so that its curves
        continue those before. Title and axes are the last's.
    seconds: how long it plays.
    """
    counts = {len(one.to_dict()["data"]) for one in frames.values()}
    if len(counts) != 1:
        raise ValueError("an animation needs one frame or more, each with as many curves")
    return _Animation(frames, seconds)
