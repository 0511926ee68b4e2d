"""Opens a GNSS text file however it is packed or encoded, and reports faults by file and line."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import subprocess
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import resources
from pathlib import Path
from typing import IO, cast

import ncompress

from kepler_support.constants import Array
from kepler_support.files import FilePath
from kepler_support.models import timescale

MAX_BYTES = 4 * 2**30  # unpacked; a day of all systems at 1 Hz has about 1.3 GB
MAX_LINE = 10_000
_CHUNK = 2**20
_SIGNATURES = {
    "a RINEX observation": r".{20}O.{39}RINEX VERSION|.*COMPACT RINEX FORMAT",
    "a RINEX clock": r".{20} ?C.*RINEX VERSION",
    "a RINEX navigation": r".{20}[NGHL].*RINEX VERSION",
    "an SP3 orbit": r"#[a-d ][PV ]\d{4}",
    "an ANTEX antenna": r".*ANTEX VERSION",
    "a Bias-SINEX": r"%=BIA",
    "an HTML": r"(?i)\s*<(!doctype|html)",
}


class DataWarning(UserWarning):
    """Something in the input files was left out, or had to be guessed."""


class FileError(ValueError):
    """A fault that already names its file."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    if (notes := _collected.get()) is None:
        warnings.warn(message, DataWarning, stacklevel=2)
    else:
        notes.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep the warnings in a list too, and issue them at the user's own line of code."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=4)


class Lines:
    """A file's lines without their ends. Each byte is one column, whatever the encoding."""

    def __init__(self, name: str, stream: IO[str], cut: bool) -> None:
        self.name, self._stream = name, stream
        self.number = 0
        self.cut = cut  # the packing ended early
        self.ended = True  # the latest line had its line end
        self.first = next((line for line in self if line.strip()), "")

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        line = self._stream.readline(MAX_LINE)
        if not line:
            raise StopIteration
        self.number += 1
        self.ended = line[-1] == "\n"
        if self.ended:
            return line[:-1]
        if len(line) == MAX_LINE:
            raise self.error(f"a line of over {MAX_LINE} characters; this is no GNSS text file")
        return line.rstrip("\x1a")

    def error(self, cause: str, line: int | None = None) -> FileError:
        return FileError(f"{self.name}, line {line or self.number}: {cause}")

    def warn_cut(self, kept: str) -> None:
        warn(f"{self.name} is cut short at line {self.number}; {kept}")

    def header(self) -> Iterator[tuple[str, str]]:
        """The label and the text of each line of a RINEX header."""
        for line in self:
            label = header_label(line)
            if label.endswith("END OF HEADER"):
                return
            yield label, line
        raise self.error("the file ends before END OF HEADER")

    def to_gps_time(self, times_s: Array, system: str) -> Array:
        """Galileo, QZSS and NavIC time keep within nanoseconds of GPS time."""
        if not len(times_s) or system in ("", "G", "E", "GPS", "GAL", "QZS", "IRN"):
            return times_s
        if system in ("UTC", "GLO"):
            return times_s + timescale.leap_seconds(times_s[0])
        if system in ("BDT", "BDS", "C", "TAI"):
            return times_s + (-19.0 if system == "TAI" else 14.0)
        raise FileError(f"{self.name}: the time system {system!r} is not known")


def header_label(line: str) -> str:
    return line[60:].strip().upper()


def number(text: str) -> float:
    """A finite Fortran number, whose exponent may be marked with D."""
    value = float(text.replace("D", "E").replace("d", "E"))
    if not abs(value) < 1e100:
        raise ValueError(f"{text.strip()!r} is not a usable number")
    return value


def epoch_seconds(fields: list[str]) -> float:
    """From year, month, day, hour, minute and second. Two-digit years run from 1980 to 2079."""
    year, month, day, hour, minute = map(int, fields[:5])
    if year < 100:
        year += 2000 if year < 80 else 1900
    return timescale.gps_seconds(year, month, day, hour, minute, float(fields[5]))


def satellite_name(text: str) -> str:
    """'G 7' and '  7' both mean G07."""
    return f"{text[0].strip().upper() or 'G'}{int(text[1:3]):02d}"


@contextmanager
def read_lines(path: FilePath, kind: str) -> Iterator[Lines]:
    """Open a file of a kind in `_SIGNATURES`. Faults in parsing it gain its name and line."""
    name = os.fspath(path)
    with ExitStack() as stack:
        try:
            stream, cut = _unpacked(
                name, stack.enter_context(open(Path(name).expanduser(), "rb")), stack
            )
        except OSError as error:
            raise FileError(f"{name}: cannot be read ({error.strerror or error})") from None
        lines = Lines(name, _decoded(stream, stack), cut)
        if not lines.first:
            raise FileError(f"{name}: the file is empty; {kind} file was expected")
        found = next((k for k, mark in _SIGNATURES.items() if re.match(mark, lines.first)), None)
        if found != kind:
            looks = f"it is {found} file" if found else f"it starts with {lines.first[:40]!r}"
            raise lines.error(f"not {kind} file; {looks}")
        if "COMPACT RINEX" in lines.first:
            stream, broke_off = _expanded(lines, stack)
            lines = Lines(name, _decoded(stream, stack), cut or broke_off)
        try:
            yield lines
        except FileError:
            raise
        except (ValueError, IndexError, OverflowError) as error:
            raise lines.error(f"not valid in {kind} file ({error})") from None


def _decoded(stream: IO[bytes], stack: ExitStack) -> IO[str]:
    start = stream.read(3)
    stream.seek(3 if start == codecs.BOM_UTF8 else 0)
    wide = start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    return stack.enter_context(io.TextIOWrapper(stream, "utf-16" if wide else "latin-1", "replace"))


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise FileError(
            f"{name}: over the limit of {MAX_BYTES / 2**30:g} GiB unpacked; split it or thin it out"
        )


class _Spool:
    """A temporary file that refuses to grow past the limit, or to take what cannot be text."""

    def __init__(self, name: str, stack: ExitStack) -> None:
        self.name, self.size = name, 0
        self.file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115

    def write(self, data: bytes) -> int:
        self.size += len(data)
        _check_size(self.name, self.size)
        if len(data) > MAX_LINE and b"\n" not in data and b"\r" not in data:
            raise FileError(f"{self.name}: what it unpacks to is no GNSS text file")
        return self.file.write(data)

    def fill(self, read: Callable[[int], bytes]) -> None:
        while data := read(_CHUNK):
            self.write(data)

    def rewound(self) -> IO[bytes]:
        self.file.seek(0)
        return self.file


class _Unsqueezer:
    """Undoes .Z. An exception inside ncompress can abort Python, so it waits until the end."""

    def __init__(self, stream: IO[bytes], spool: _Spool) -> None:
        self._stream, self._spool = stream, spool
        self._error: Exception | None = None

    def read(self, size: int) -> bytes:
        return b"" if self._error else self._stream.read(size)

    def write(self, data: bytes) -> int:
        try:
            return len(data) if self._error else self._spool.write(data)
        except (ValueError, OSError) as error:
            self._error = error
            return len(data)

    def run(self) -> None:
        ncompress.decompress(self, self)
        if self._error:
            raise self._error


def _unpacked(name: str, stream: IO[bytes], stack: ExitStack) -> tuple[IO[bytes], bool]:
    """The content, and whether its packing broke off. The first bytes tell the packing."""
    _check_size(name, os.fstat(stream.fileno()).st_size)
    cut = False
    for _ in range(4):
        magic = stream.read(4)
        stream.seek(0)
        if not magic.startswith((b"\x1f\x8b", b"\x1f\x9d", b"BZh", b"PK\x03\x04")):
            return stream, cut
        spool = _Spool(name, stack)
        try:
            if magic.startswith(b"\x1f\x9d"):
                _Unsqueezer(stream, spool).run()
            elif magic.startswith(b"PK"):
                spool.fill(stack.enter_context(_only_member(name, stream)).read)
            else:
                opener = bz2.open if magic.startswith(b"BZh") else gzip.open
                spool.fill(stack.enter_context(opener(stream)).read1)
        except EOFError:
            if not spool.size:
                raise FileError(f"{name}: the packed file is cut short before any text") from None
            cut = True
        except FileError:
            raise
        except (
            OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
        ) as error:  # fmt: skip
            raise FileError(f"{name}: the packed file is damaged ({error})") from None
        stream = spool.rewound()
    raise FileError(f"{name}: packed too many times over")


def _only_member(name: str, stream: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(stream)
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    if len(members) != 1:
        raise FileError(
            f"{name}: the archive holds {len(members)} files; unpack the one to be read"
        )
    _check_size(name, members[0].file_size)
    return archive.open(members[0])


def _expanded(lines: Lines, stack: ExitStack) -> tuple[IO[bytes], bool]:
    """Undo Hatanaka's compression, and say whether the file was cut short.

    The `hatanaka` package's program is run directly: its Python wrapper holds the whole file in
    memory, and returns nothing of one that is cut short.
    """
    clean = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    clean.write(f"{lines.first}\n".encode("latin-1", "replace"))
    end = clean.tell()
    for line in lines:
        if lines.ended:  # the numbers have no fixed width, so an open line may have lost digits
            clean.write(f"{line}\n".encode("latin-1", "replace"))
            end = clean.tell() if line.strip() else end
    clean.truncate(end)
    clean.seek(0)
    program = resources.files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    spool = _Spool(lines.name, stack)
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [str(program), "-"], stdin=clean, stdout=subprocess.PIPE, stderr=log
        ) as run,
    ):
        try:
            spool.fill(cast(IO[bytes], run.stdout).read)
            run.wait()
        finally:
            with suppress(OSError):
                run.kill()
        log.seek(0)
        message = " ".join(log.read(600).decode("latin-1").split())
    cut = "truncated" in message
    if run.returncode not in (0, 2) and not cut:
        raise FileError(f"{lines.name}: the Hatanaka compression is damaged ({message})")
    return spool.rewound(), cut or not lines.ended
