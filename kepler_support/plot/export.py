"""Turns a plotly figure into a notebook output, or into PNG, PDF, HTML and CSV files."""

import base64
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from kepler_support.core import checks, files
from kepler_support.core.constants import PLOTLY_CONFIG
from kepler_support.plot import curves


def _rendered(twin: Any, dpi: int) -> Image.Image:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    twin.set_dpi(dpi)
    canvas = FigureCanvasAgg(twin)
    canvas.draw()  # type: ignore[no-untyped-call]
    twin.set_layout_engine(None)  # it is done, and would take as long again for a PDF
    return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])  # type: ignore[no-untyped-call]


def png(twin: Any, dpi: int, rough: bool = False) -> bytes:
    """With a palette of colours, a third of the size.

    A `rough` palette is found in a fraction of the time, and serves lines but not colour scales.
    """
    image, small = _rendered(twin, dpi), io.BytesIO()
    image = image.quantize(256, Image.Quantize.FASTOCTREE if rough else Image.Quantize.MAXCOVERAGE)
    if rough:  # it turns the paper's white into the mean of all that is nearly white
        image.putpalette([255 if level > 252 else level for level in image.getpalette() or []])
    image.save(small, "png")
    return small.getvalue()


def still(figure: Any) -> dict[str, str]:
    from kepler_support.plot import static  # matplotlib is slow to import

    with static.own_style():
        return {"image/png": base64.b64encode(png(static.draw(figure), 100)).decode()}


def live(figure: Any) -> dict[str, Any]:
    config = {"config": PLOTLY_CONFIG}
    return {"application/vnd.plotly.v1+json": json.loads(figure.to_json()) | config}


def mimebundle(figure: Any) -> dict[str, Any]:
    return live(figure) | still(figure)


def _as_plotly(name: str, given: Any) -> Any:
    from plotly.basedatatypes import BaseFigure

    figure = getattr(given, "figure", given)  # a chart's method, or an explorer's present case
    figure = figure() if callable(figure) else figure
    if not isinstance(figure, BaseFigure):
        raise ValueError(
            f"{name} must be a chart, an Explorer or a plotly figure, not a {type(given).__name__}"
        )
    return figure


def save(
    folder: files.FilePath,
    *,
    width_in: float | None = None,
    font_pt: float | None = None,
    **figures: Any,
) -> None:
    """Write each figure into a `folder`, as NAME.png, NAME.pdf, NAME.html and NAME.csv.

    **figures: by NAME, as in `save("out", errors=chart)`. Each is a chart, an `Explorer` or a
        plotly figure of scatter, bar, heatmap, polar or 3-D scatter traces.
    width_in: of the PNG and the PDF, from 2 to 40; 8.6 by default, and 3.5 is a journal's column.
    font_pt: of their text; 10 by default, or 8 below 6 inches.

    The pages work offline. They share one `plotly.min.js`, which is written beside them.
    """
    from plotly.offline import get_plotlyjs

    from kepler_support.plot import static

    if not isinstance(folder, str | os.PathLike):
        raise ValueError(
            'save takes a folder, and then each figure by its name: save("out", errors=chart)'
        )
    figures = {name: _as_plotly(name, given) for name, given in figures.items()}
    checks.print_size(width_in, font_pt)
    width_in = width_in or static.WIDTH_IN
    font_pt = font_pt or (static.FONT_PT if width_in >= 6 else 8)
    dpi = 150 if width_in >= static.WIDTH_IN else 300
    with files.replacing(Path(folder)) as draft, static.own_style(font_pt):
        (draft / "plotly.min.js").write_text(get_plotlyjs(), encoding="utf-8")
        for name, figure in figures.items():
            twin = static.draw(figure, width_in=width_in)
            _rendered(twin, dpi).save(draft / f"{name}.png", dpi=(dpi, dpi))
            twin.savefig(draft / f"{name}.pdf", metadata={"CreationDate": None})
            page = draft / f"{name}.html"
            figure.write_html(page, dict(PLOTLY_CONFIG), include_plotlyjs="directory", div_id=name)
            curves.write_csv(figure, draft / f"{name}.csv")
