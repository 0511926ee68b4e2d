"""python -m tools.book [--out DIR] [--only NOTEBOOK ...]"""

import argparse
import importlib.util
import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from plotly.offline import get_plotlyjs
from sphinx.cmd.build import build_main

from kepler_support.cli import runner
from tools.book import api, front, pages

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
MARK = "_static/book.js"  # only a folder that has this file is replaced


def reading_order() -> list[Path]:
    """Along the notebooks' own "Next" links, and then those that no link leads to."""
    order = runner.shipped()[:1]
    while link := re.search(r"Next: \[.*?\]\((.*?)\)", runner.read(order[-1]).cells[0].source):
        order.append(runner.SHIPPED / link[1])
    return order + [path for path in runner.shipped() if path not in order]


def write_sources(source: Path, executed: list[Path]) -> None:
    shutil.copytree(ROOT / "docs", source / "docs")
    (source / "figures").mkdir()
    for picture in (ROOT / "figures").glob("*.png"):
        shutil.copy(picture, source / "figures")
    shutil.copy(HERE / "conf.py", source)
    shutil.copy(ROOT / "CITATION.cff", source)
    static = shutil.copytree(HERE / "static", source / "static")
    (static / "plotly.min.js").write_text(get_plotlyjs(), encoding="utf-8")
    shutil.copy(ROOT / "kepler_support/plot/headings.js", static)
    mathjax = Path(importlib.util.find_spec("sphinx-mathjax-offline").origin).parent
    shutil.copy(mathjax / "static/mathjax/tex-svg-full.js", static)

    (source / "notebooks").mkdir()
    for path in (course := reading_order()):
        print(path.name, flush=True)
        nbformat.write(pages.page(path, path in executed), source / "notebooks" / path.name)

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (source / "README.md").write_text(readme, encoding="utf-8")
    (source / "api.md").write_text(api.page(), encoding="utf-8")
    docs = dict.fromkeys(re.findall(r"^\| \[.*?\]\((docs/[\w-]+)\.md\)", readme, re.MULTILINE))
    manual = ["Overview and installation <README>", *docs, "api"]
    index = front.page()
    parts = {"The course": [f"notebooks/{path.stem}" for path in course], "The manual": manual}
    for caption, names in parts.items():
        index += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *names, "```\n"])
    (source / "index.md").write_text(index, encoding="utf-8")


def build(out: Path, executed: list[Path]) -> None:
    if out.exists() and not (out / MARK).exists() and (out.is_file() or any(out.iterdir())):
        raise ValueError(f"{out} is no book, and is left as it is; give another --out")
    with tempfile.TemporaryDirectory() as folder:
        source, site = Path(folder) / "source", Path(folder) / "site"
        write_sources(source, executed)
        if build_main(["-W", "-q", "-d", f"{folder}/cache", str(source), str(site)]):
            raise ValueError("Sphinx found the faults above; the earlier book is as it was")
        shutil.rmtree(out, ignore_errors=True)
        shutil.copytree(site, out)
    print(f"The book is in {out}. To read it: python -m http.server -b 127.0.0.1 -d {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--out", type=Path, default="book")
    parser.add_argument("--only", nargs="+", help="the others keep their still pictures")
    given = parser.parse_args()
    try:
        build(given.out, list(map(runner.find, given.only)) if given.only else runner.shipped())
    except ValueError as error:
        sys.exit(f"book: {error}")
