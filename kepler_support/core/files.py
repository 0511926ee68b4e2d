"""Expands wildcards, and keeps earlier outputs whole until all the new ones are."""

import glob
import os
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = FilePath | Iterable[FilePath] | None

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_WEEK_S = 7 * 86_400
_SYSTEM_NAMES = {"__macosx", "thumbs.db", "desktop.ini", "$recycle.bin", "icon\r"}


class FileError(ValueError):
    """A fault that already names its file."""


def is_clutter(name: str) -> bool:
    """Whether a file or folder is hidden, or one that macOS or Windows adds by itself."""
    return name.startswith(".") or name.lower() in _SYSTEM_NAMES


def matching(path: FilePath) -> list[FilePath]:
    """What a wildcard stands for. A file may have such a name itself, and then it is meant."""
    name = os.path.expanduser(path)
    if os.path.lexists(name) or glob.escape(name) == name:
        return [path]
    # Brackets in a folder's name are likelier than a choice of letters.
    for pattern in name, name.replace("[", "[[]"):
        if found := sorted(glob.glob(pattern, recursive=True)):
            return list(found)
    raise ValueError(f"{os.fspath(path)}: no file has such a name")


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield a draft folder, whose files move into `folder` if the block ends without an error."""
    folder = folder.expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a folder is needed")
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    # Not by `tempfile`: on Windows, files keep the private permissions of its folders.
    draft = folder / f".draft-{_HOST}-{os.getpid()}-{secrets.token_hex(8)}"
    _remove_dead_drafts(folder)
    try:
        draft.mkdir()
        yield draft
        made = sorted(path for path in draft.iterdir() if path.is_file())
        for path in made:
            if (folder / path.name).is_dir():
                raise ValueError(f"{folder / path.name} is a folder, in the way of a file")
        _move_in(made, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if not existed and not any(folder.iterdir()):
            folder.rmdir()


def _remove_dead_drafts(folder: Path) -> None:
    """Remove the drafts of killed runs. Another computer's count as dead after a week."""
    for draft in folder.glob(".draft-*"):
        if not (parts := re.fullmatch(r"\.draft-(?:(\w{8})-(\d+)-)?[0-9a-f]{16}", draft.name)):
            continue
        import psutil  # seldom needed

        with suppress(OSError):
            is_old = time.time() - draft.stat().st_mtime > _WEEK_S
            if not psutil.pid_exists(int(parts[2])) if parts[1] == _HOST else is_old:
                shutil.rmtree(draft)


def _move_in(made: list[Path], folder: Path) -> None:
    """Move in all of the files, or none. The old ones stand aside until all are in place."""
    if len(made) == 1:
        made[0].replace(folder / made[0].name)
        return
    aside, moves = folder / f".old-{secrets.token_hex(8)}", []
    for path in made:
        if os.path.lexists(folder / path.name):
            moves.append((folder / path.name, aside / path.name))
    moves += [(path, folder / path.name) for path in made]
    aside.mkdir()
    try:
        for source, target in moves:
            source.replace(target)
    except BaseException:  # Ctrl-C too
        for source, target in reversed(moves):
            if not os.path.lexists(source):  # it has been moved
                target.replace(source)
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)
