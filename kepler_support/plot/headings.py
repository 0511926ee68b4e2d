"""A figure's title and caption in plotly, which neither wraps them nor makes room for them."""

import html
import textwrap

from kepler_support.plot.axes import Spec

SOFT_BREAK = " <br>"  # whoever knows the true width may break elsewhere
LETTERS_ACROSS = 76  # of a title, in the narrowest notebook
_TITLE_PX, _CAPTION_PX, _PANEL_PX = 15, 12, 12
_LINE = 1.3  # plotly's spacing, in font sizes


def plain_text(text: str) -> str:
    """The text with its tags and dollar signs escaped, which plotly would read as markup."""
    return html.escape(text, quote=False).replace("$", "&#36;").replace("\n", "<br>")


def wrapped(text: str, letters: int) -> str:
    """As `plain_text`, in lines of so many letters at most."""
    paragraphs = (textwrap.wrap(line, letters, break_on_hyphens=False) for line in text.split("\n"))
    return "<br>".join(SOFT_BREAK.join(map(plain_text, lines)) for lines in paragraphs)


def line_count(markup: str) -> int:
    return markup.count("<br>") + 1 if markup else 0


def add(layout: Spec, title: str, caption: str) -> None:
    """Add the heading, and make the figure higher for it. headings.js does so for a known width."""
    title = wrapped(title, LETTERS_ACROSS)
    caption = wrapped(caption, LETTERS_ACROSS * _TITLE_PX // _CAPTION_PX)
    on_top = {"yref": "container", "y": 1, "yanchor": "top", "pad": {"t": 10}}
    if line_count(title) > 1:  # plotly then puts the first line's foot there, and not its head
        on_top["pad"] = {"t": 10 + round(0.7 * _TITLE_PX)}
    layout["title"] = {"text": title, "font": {"size": _TITLE_PX}} | on_top
    if caption:
        font = {"size": _CAPTION_PX, "color": "#555555"}
        layout["title"]["subtitle"] = {"text": caption, "font": font}

    panel_lines = max((line_count(n["text"]) for n in layout.get("annotations", [])), default=0)
    text_px = _TITLE_PX * line_count(title) + _CAPTION_PX * line_count(caption)
    needed_px = round(26 + _LINE * (text_px + _PANEL_PX * panel_lines))
    if (lacking_px := needed_px - layout["margin"]["t"]) > 0:
        layout["margin"] = layout["margin"] | {"t": needed_px}
        layout["height"] += lacking_px
