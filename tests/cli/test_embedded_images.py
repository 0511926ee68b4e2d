import pytest
from nbformat.v4 import new_markdown_cell, new_notebook

from kepler_support.cli import embedded_images

DATA = "data:image/png;base64,UE5H"


def embedded(text, folder):
    for name in "a.png", "a (1).png", "notes.txt":
        (folder / name).write_text("PNG")
    notebook = new_notebook(cells=[new_markdown_cell(text)])
    embedded_images.embed(notebook, folder)
    return notebook.cells[0].source


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('`x` ![a.png](a.png "a.png") `y`', f'`x` ![a.png]({DATA} "a.png") `y`'),
        ("![](a%20(1).png) ![](<a (1).png>)", f"![]({DATA}) ![]({DATA})"),
        ("![x][y]\n\n[y]: ./a.png?raw=1", f"![x][y]\n\n[y]: {DATA}"),
        ("<IMG width=5 src='a (1).png'>", f'<IMG width=5 src="{DATA}">'),
    ],
)
def test_each_way_to_name_a_picture(text, expected, tmp_path):
    assert embedded(text, tmp_path) == expected


@pytest.mark.parametrize(
    "text",
    [
        "`![](a.png)`", "```\n![](a.png)\n```", "![](missing.png)", "![](notes.txt)",
        "![](https://example.org/a.png)", "![](attachment:a.png)", f"![]({DATA})", "![](%00.png)",
    ],
)  # fmt: skip
def test_all_else_stays(text, tmp_path):
    assert embedded(text, tmp_path) == text
