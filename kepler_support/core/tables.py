"""Tables for notebooks and CSV files, whose cells are always shown as plain text."""

import html
from collections.abc import Iterable, Sequence


class Table:
    """A table of text and numbers, which shows itself. Floats get three significant digits.

    headings, rows: the columns' titles, and for each row as many values.
    """

    def __init__(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.headings = list(headings)
        self.rows = [[_cell(value) for value in row] for row in rows]
        if any(len(row) != len(self.headings) for row in self.rows):
            raise ValueError(f"each row needs {len(self.headings)} values, one for each heading")

    def __repr__(self) -> str:
        return "\n".join(" | ".join(row) for row in [self.headings, *self.rows])

    def _repr_html_(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            cells = (f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in row)
            return f"<tr>{''.join(cells)}</tr>\n"

        body = "".join(line("td", row) for row in self.rows)
        head = line("th", self.headings)
        return f'<table class="mathjax_ignore tex2jax_ignore">\n{head}{body}</table>'


def _cell(value: object) -> str:
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return str(value)


def csv_text(text: str) -> str:
    """The text, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
