"""`report.html`: one file without scripts, in which all text from files is escaped."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from importlib import metadata

import numpy as np

from kepler_support.core.notes import printable
from kepler_support.plot import mpl_export, notebook_output
from kepler_support.receiver.report import report_charts
from kepler_support.receiver.report.outcome import Outcome

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 1180px;
  margin: 20px auto; padding: 0 20px; overflow-wrap: anywhere }
h1 { font-size: 26px; margin: 0 0 12px }
h2 { font-size: 19px; margin: 28px 0 6px; border-bottom: 1px solid #ccc }
p, li { max-width: 860px }
img { width: 100%; max-width: 860px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 3px 18px 3px 0 }
th { color: #555; font-weight: normal; white-space: nowrap }
.verdict { max-width: none; padding: 10px 14px; border-left: 6px solid; font-size: 17px; margin: 0 }
.sound { background: #e6f4ee; border-color: #009e73 }
.rough { background: #e7f1f8; border-color: #0072b2 }
.care { background: #fdf0e4; border-color: #d55e00 }
.beside { display: flex; flex-wrap: wrap; gap: 0 40px }
.beside section { flex: 1 1 440px }
.beside h2 { margin-top: 16px }
#position td { font-weight: 600 }
footer { color: #555; margin: 28px 0 }
.quantity { white-space: nowrap }
.wide { overflow-x: auto; overflow-wrap: normal }
@media (max-width: 520px) {
  .beside th, .beside td { display: block; padding: 0 }
  .beside td { padding-bottom: 6px }
}
"""
# What must stay on one line: an angle in parentheses, or a number with its axis and its unit.
_QUANTITY = re.compile(
    r"""(\(\d+° \d+' [\d.]+" [NSEW]\)"""
    r"|(?:\b(?:east|north|up|easting|northing) )?[-+±]?(?<![\d,.])\d[\d,.]{0,15}"
    r" (?:%|(?:[kcm]?m|[mµn]?s|min|h|[MG]?Hz|[KMG]i?B|cycles?)(?:/√?s)?\b))"
)


def _escaped(words: str) -> str:
    return html.escape(printable(words))


def _text(words: object) -> str:
    parts = [_escaped(part) for part in _QUANTITY.split(str(words))]
    parts[1::2] = [f'<span class="quantity">{part}</span>' for part in parts[1::2]]
    return "".join(parts)


def _table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{_text(heading)}</th>" for heading in headings)] if headings else []
    for first, *rest in rows:
        lines.append(f"<th>{_text(first)}</th>" + "".join(f"<td>{_text(c)}</td>" for c in rest))
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _list(notes: Iterable[str]) -> str:
    return "<ul>\n" + "".join(f"<li>{_text(note)}</li>\n" for note in notes) + "</ul>"


def _section(section: report_charts.Section) -> str:
    with mpl_export.own_style():
        twin = mpl_export.draw(section.picture.figure())
        png = base64.b64encode(notebook_output.png(twin, 150, rough=True)).decode()
    return (
        f"<h2>{section.heading}</h2>\n<p>{_text(section.words)}</p>\n"
        f'<img alt="Chart: {section.heading}" src="data:image/png;base64,{png}">'
    )


def _bands(outcome: Outcome) -> str:
    s, rows = outcome.solution, []
    for m in np.flatnonzero(outcome.used.any(axis=0)):
        kept = np.isfinite(code_m := s.code_residual_m[..., m])
        code_m, phase_m = code_m[kept], s.phase_residual_m[..., m][kept]
        code_m, phase_m = (np.sqrt(np.nansum(r**2) / max(len(r), 1)) for r in (code_m, phase_m))
        slips = (s.slipped[..., m] | outcome.measurements.slip[..., m])[1:] & kept[1:] & kept[:-1]
        counts = kept.sum(), s.rejected[..., m].sum(), slips.sum()
        rows.append(
            [s.bands[m], *map("{:,}".format, counts), f"{code_m:.2f}", f"{1000 * phase_m:.1f}"]
        )
    headings = "Band", "Codes used", "Rejected", "Cycle slips", "Code RMS (m)", "Phase RMS (mm)"
    return f'<div class="wide">{_table(rows, headings)}</div>'


def page(outcome: Outcome) -> str:
    inputs, alarms = outcome.inputs, outcome.alarms
    look = "care" if alarms else "sound" if outcome.settled else "rough"
    unused = inputs.unused_lines()
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_escaped(outcome.title)}</title>\n<style>{_STYLE}</style>",
        f"<h1>{_escaped(outcome.title)}</h1>",
        f'<p class="verdict {look}">{_text(outcome.verdict)}</p>\n<div class="beside">',
        f'<section id="position"><h2>The marker</h2>\n{_table(outcome.position_rows())}</section>',
        f'<section id="source"><h2>From</h2>\n{_table(outcome.source_rows())}</section>\n</div>',
        f"<h2>Attention</h2>\n{_list(alarms)}" if alarms else "",
        *map(_section, report_charts.sections(outcome)),
        f"<h2>What was left out or guessed, and why</h2>\n{_bands(outcome)}",
        _list(outcome.remarks),
        "<h2>Files</h2>",
        _table((kind, path) for kind, paths in inputs.used.items() for path in paths),
        f"<p>Not used:</p>\n{_list(unused)}" if unused else "",
        f"<footer>kepler-ppp {metadata.version('kepler-ppp')}. The position is free of the solid"
        " Earth tide, and its height is not above sea level. The bounds are the filter's own"
        " claim.</footer>\n</html>\n",
    ]
    return "\n".join(parts)
