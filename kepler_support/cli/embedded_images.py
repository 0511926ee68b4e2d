"""Puts the pictures that a notebook's prose names into it, so that they show in any folder."""

import base64
import html
import mimetypes
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

_ADDRESS = r"<[^>\n]+>|(?:[^\s()]|\([^\s()]*\))+"
_PICTURE = re.compile(
    rf"""
    (?P<fence>`+|~~~+)(?s:.+?)(?P=fence)                                   # code, which stays
    | !\[[^]]*\]\(\s*(?P<inline>{_ADDRESS})                                # ![words](address)
    | ^\ *\[[^]\n]+\]:\s*(?P<reference>{_ADDRESS})                         # [name]: address
    | <img\b[^>]*?\ssrc\s*=\s*(?P<tag>"[^"]*"|'[^']*'|[^\s>]+)
    """,
    re.VERBOSE | re.MULTILINE | re.IGNORECASE,
)


def embed(notebook: Any, folder: Path) -> None:
    """Replace the addresses of pictures, relative to the folder, by their data. Others stay."""

    def replaced(found: re.Match[str]) -> str:
        kind = found.lastgroup
        if kind in (None, "fence") or not (data := _as_data(found[kind], folder)):
            return found[0]
        return found[0].removesuffix(found[kind]) + (f'"{data}"' if kind == "tag" else data)

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _PICTURE.sub(replaced, cell.source)


def _as_data(address: str, folder: Path) -> str | None:
    name = unquote(re.split("[?#]", html.unescape(address.strip("<>\"'")))[0])
    kind = "image/webp" if name.endswith(".webp") else mimetypes.guess_type(name)[0] or ""
    if not kind.startswith("image/") or name.startswith("//"):
        return None
    try:
        return f"data:{kind};base64,{base64.b64encode((folder / name).read_bytes()).decode()}"
    except (OSError, ValueError):
        return None
