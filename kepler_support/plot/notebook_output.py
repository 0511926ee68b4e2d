"""Turns a plotly figure into a notebook's output."""

import base64
import io
import json
from typing import Any

import numpy as np
from PIL import Image

from kepler_support.core.constants import PLOTLY_CONFIG


def rendered(twin: Any, dpi: int) -> Image.Image:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    twin.set_dpi(dpi)
    canvas = FigureCanvasAgg(twin)
    canvas.draw()  # type: ignore[no-untyped-call]
    return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])  # type: ignore[no-untyped-call]


def png(twin: Any, dpi: int, rough: bool = False) -> bytes:
    """The figure as a PNG with a palette of colours, which takes a third of the size.

    A `rough` palette is found in a fraction of the time, and serves lines but not colour scales.
    """
    image, small = rendered(twin, dpi), io.BytesIO()
    image = image.quantize(256, Image.Quantize.FASTOCTREE if rough else Image.Quantize.MAXCOVERAGE)
    if rough:  # it turns the paper's white into the mean of all that is nearly white
        image.putpalette([255 if level > 252 else level for level in image.getpalette() or []])
    image.save(small, "png")
    return small.getvalue()


def still(figure: Any) -> dict[str, str]:
    from kepler_support.plot import mpl_export

    with mpl_export.own_style():
        return {"image/png": base64.b64encode(png(mpl_export.draw(figure), 100)).decode()}


def live(figure: Any) -> dict[str, Any]:
    config = {"config": PLOTLY_CONFIG}
    return {"application/vnd.plotly.v1+json": json.loads(figure.to_json()) | config}
