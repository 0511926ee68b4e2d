"""Treats a zip archive as a folder, whose files have paths such as `site.zip/log/site.rnx`.

Nothing is unpacked under its own name, so an archive has no say in where a file is written.
"""

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from kepler_support.core.files import FileError, is_clutter

MAGIC = b"PK\x03\x04"
FAULTS = (OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_FILES = 2000
_MOST_LEVELS = 3  # of archives within archives


def members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """The files, each by a relative name of its own. Clutter counts only if there is no other."""
    files: dict[str, zipfile.ZipInfo] = {}
    for number, member in enumerate(archive.infolist(), 1):
        parts = [part for part in re.split(r"[/\\:]", member.filename) if part.strip(".")]
        if parts and not member.filename.endswith(("/", "\\")):
            name = "/".join(parts)
            files[f"{name} ({number})" if name in files else name] = member
    wanted = {name: m for name, m in files.items() if not any(map(is_clutter, name.split("/")))}
    return wanted or files


def files_in(path: Path) -> list[Path]:
    """The files in an archive of several. Any other file stands for itself."""
    found: list[Path] = []
    waiting = [(path, 0)]
    while waiting:
        file, level = waiting.pop()
        try:
            names = _names(file) if level < _MOST_LEVELS else []
        except FileError:
            names = []  # whoever reads the file is told of its fault
        waiting += [(file / name, level + 1) for name in names]
        if not names:
            found.append(file)
        if len(found) + len(waiting) > _MOST_FILES:
            raise FileError(f"{path}: holds over {_MOST_FILES:,} files; unpack those to be used")
    return sorted(found) if len(found) > 1 else [path]


def _names(path: Path) -> list[str]:
    with ExitStack() as stack, damage_named(str(path)):
        stream = opened(str(path), stack)
        if stream.read(len(MAGIC)) != MAGIC:
            return []
        return list(members(zipfile.ZipFile(stream)))


def is_member(name: str) -> bool:
    return _archive_around(Path(name).expanduser()) is not None


def _archive_around(path: Path) -> Path | None:
    return next((parent for parent in path.parents if zipfile.is_zipfile(parent)), None)


def opened(name: str, stack: ExitStack) -> IO[bytes]:
    """A file on the disk or in an archive."""
    path = Path(name).expanduser()
    outermost = _archive_around(path)
    try:
        stream: IO[bytes] = stack.enter_context(open(outermost or path, "rb"))  # noqa: SIM115
    except OSError as error:
        raise FileError(f"{name}: cannot be read ({error.strerror or error})") from None
    rest = path.relative_to(outermost).as_posix() if outermost else ""
    while rest:
        with damage_named(name):
            archive = zipfile.ZipFile(stream)
            files = members(archive)
            leading = [inner for inner in files if f"{rest}/".startswith(f"{inner}/")]
            if not leading:
                raise FileError(f"{name}: the archive holds no such file")
            inner = max(leading, key=len)
            stream = stack.enter_context(open_member(name, archive, files[inner]))
        rest = rest[len(inner) + 1 :]
    return stream


def open_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise FileError(f"{name}: it is locked with a password; unpack it first")
    try:
        return archive.open(member)
    except NotImplementedError:
        raise FileError(f"{name}: its kind of zip is not supported; unpack it first") from None


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except (EOFError, *FAULTS) as error:
        raise FileError(f"{name}: the packed file is damaged ({error})") from None
