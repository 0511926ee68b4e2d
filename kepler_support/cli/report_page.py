"""A report as a page that any browser opens: its results, with the code folded."""

import re
from typing import Any

from kepler_support.cli.widget_snapshots import PLOTLY

_TEMPLATE = """
{%- extends 'lab/index.html.j2' -%}
{%- block html_head_js_requirejs -%}
{% if resources.needs_requirejs %}{{ super() }}{% endif %}
{%- endblock html_head_js_requirejs -%}
{%- block input_group -%}
<details><summary style="color:#666;font-size:12px">Code</summary>{{ super() }}</details>
{%- endblock input_group -%}
"""
_REQUIRES = re.compile(r"\brequire(js)?\s*[(.]")


def html(notebook: Any, title: str) -> str:
    import nbconvert

    outputs = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    scripts = (data.get(k, "") for data in outputs for k in ("text/html", "application/javascript"))
    resources = {
        "metadata": {"name": title},
        "needs_requirejs": any(map(_REQUIRES.search, scripts)),
    }
    _draw_plotly_figures([data for data in outputs if PLOTLY in data])
    exporter = nbconvert.HTMLExporter(
        raw_template=_TEMPLATE, exclude_input_prompt=True, exclude_output_prompt=True
    )
    return str(exporter.from_notebook_node(notebook, resources)[0])


def _draw_plotly_figures(figures: list[dict[str, Any]]) -> None:
    """Turn figures that have no PNG into HTML. The first brings plotly.js into the page."""
    import plotly.io

    for i, data in enumerate(figures):
        figure = data.pop(PLOTLY)
        data["text/html"] = plotly.io.to_html(
            figure,
            figure.get("config"),
            auto_play=False,
            include_plotlyjs=i == 0,
            full_html=False,
            default_height="450px",
            validate=False,
        )
