"""Opens a GNSS text file however it is packed or encoded, and reports faults by file and line."""

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple, TypeVar

from kepler_support.core.constants import Array
from kepler_support.core.files import FileError, FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import file_types, zip_archives
from kepler_support.formats.compression import unpacked, unpacked_start
from kepler_support.formats.lines import Lines
from kepler_support.formats.product_labels import Line, of_name, of_words
from kepler_support.models import timescale

IS_TAR = "it is a tar archive; unpack it, and give the files or their folder"
_Record = TypeVar("_Record")
_START_BYTES, _START_LINES = 2**19, 1000  # in which a file must show its kind
# How far each time is ahead of GPS time. Those of Galileo, QZSS and NavIC keep within nanoseconds.
_AHEAD_S = {
    **dict.fromkeys(("", "G", "E", "GPS", "GAL", "QZS", "IRN"), 0.0),
    **dict.fromkeys(("BDT", "BDS", "C"), -14.0),
    "TAI": 19.0,
}


class Origin(NamedTuple):
    """What a product's header and name say of its making; empty where they say nothing."""

    centre: str = ""
    antenna_model: str = ""  # such as "igs20"
    frame: str = ""  # such as "IGb14"
    line: Line = Line()

    def with_comment(self, comment: str) -> "Origin":
        return self._replace(line=self.line.filled_from(of_words(comment)))

    def with_name(self, path: str) -> "Origin":
        """Add the line and centre that a file's name tells. A name is surer than a comment."""
        named = of_name(path)
        centre = self.centre or (Path(path).name[:3] if any(named) else "")
        return self._replace(centre=centre, line=named.filled_from(self.line))


def antenna_model(words: str) -> str:
    found = re.search(r"(?i)ig[a-z](\d\d)(?!\d)", words)
    return f"igs{found[1]}" if found else ""


def time_system(lines: Lines, word: str) -> str:
    """The name of a known time system. One that is garbled raises a plain ValueError."""
    word = word.strip().upper()
    if word in _AHEAD_S or word in ("UTC", "GLO"):
        return word
    if not word.isalpha() or len(word) < 3 or len({*word} & {*"GPS"}) > 1:
        raise ValueError(f"{word!r} is no time system")
    raise FileError(f"{lines.name}: the time system {word!r} is not known")


def to_gps_time(times_s: Array, system: str) -> Array:
    if system in _AHEAD_S:
        return times_s - _AHEAD_S[system]
    return times_s + timescale.leap_seconds(times_s[0]) if len(times_s) else times_s


def number(text: str) -> float:
    """A finite Fortran number, whose exponent may be marked with D."""
    value = float(text.replace("D", "E").replace("d", "E"))
    if not abs(value) < 1e100:
        raise ValueError(f"{text.strip()!r} is not a usable number")
    return value


def ends_cut(numbers: list[str]) -> bool:
    """Whether the last of a row's numbers has fewer decimals than the one before it."""
    return len(numbers[-1].partition(".")[2]) < len(numbers[-2].partition(".")[2])


def epoch_seconds(fields: list[str]) -> float:
    """From year, month, day, hour, minute and second. Two-digit years run from 1980 to 2079."""
    year, month, day, hour, minute = map(int, fields[:5])
    if year < 100:
        year += 2000 if year < 80 else 1900
    return timescale.gps_seconds(year, month, day, hour, minute, float(fields[5]))


@lru_cache(maxsize=4096)
def satellite_name(text: str) -> str:
    """'G 7' and '  7' both mean G07."""
    if not re.fullmatch(r"[A-Za-z ][ 0-9][0-9]", text):
        raise ValueError(f"{text!r} is no satellite")
    return f"{text[0].strip().upper() or 'G'}{int(text[1:]):02d}"


def kind_of(path: FilePath) -> str | None:
    """A key of `file_types.KINDS` or "tar", by the content however it is packed; or None."""
    name = os.fspath(path)
    with ExitStack() as stack:
        start = io.BytesIO(unpacked_start(zip_archives.opened(name, stack), _START_BYTES))
        if _is_tar(start):
            return "tar"
        return file_types.kind_starting(
            Lines(name, _decoded(start, stack), False).peek(_START_LINES)
        )


def is_empty(path: FilePath) -> bool:
    """Whether it holds blanks at most. Packing that yields nothing for damage is an error."""
    name = os.fspath(path)
    with ExitStack() as stack:
        if unpacked_start(zip_archives.opened(name, stack), _START_BYTES).strip():
            return False
        stream, _ = unpacked(name, stack)
        return not stream.read(_START_BYTES).strip() and not stream.read(1)


def files_of_kind(path: FilePath, kind: str) -> list[FilePath]:
    """The files of this kind in a zip of several, or else the path itself."""
    files = zip_archives.files_in(Path(path))
    if len(files) == 1:
        return [path]
    found: list[FilePath] = []
    for file in files:
        own_kind = kind_of(file)
        if own_kind == kind:
            found.append(file)
        elif own_kind is None:
            is_empty(file)  # raises if the file, which may be a wanted one, cannot be unpacked
    if not found:
        title = file_types.KINDS[kind].title
        raise FileError(f"{os.fspath(path)}: none of its {len(files)} files is {title} file")
    return found


@contextmanager
def read_lines(path: FilePath, kind: str) -> Iterator[Lines]:
    """Open a file of a kind in `file_types.KINDS`, and in the end refuse it if mostly damaged.

    What was left out is in the `notes()` of the lines.
    """
    name = os.fspath(path)
    no_memory = FileError(
        f"{name}: there is not enough memory to read it; split it or thin it out, read one"
        " satellite system only, or close other programs"
    )
    try:
        with ExitStack() as stack:
            stream, cut = unpacked(name, stack)
            if _is_tar(stream):
                raise FileError(f"{name}: {IS_TAR}")
            lines = Lines(name, _decoded(stream, stack), cut)
            _check_kind(lines, kind)
            _check_decimal_points(lines)
            yield lines
    except MemoryError:
        raise no_memory from None
    except OSError as error:
        raise FileError(f"{name}: cannot be read ({error.strerror or error})") from error
    flaws = lines.flaws
    lines.refuse_if_mostly_lost(flaws.count - flaws.excused, lines.number - flaws.count)


def merged(files: Iterable[tuple[list[_Record], list[Note]]]) -> tuple[list[_Record], list[Note]]:
    """The records of all the files in one list, and their notes in another."""
    records, notes = [], []
    for file_records, file_notes in files:
        records += file_records
        notes += file_notes
    return records, notes


def _check_kind(lines: Lines, kind: str) -> None:
    start = lines.peek(_START_LINES)
    at, first = next(((i, line) for i, line in enumerate(start, 1) if line.strip()), (0, ""))
    title = file_types.KINDS[kind].title
    if not first:
        raise FileError(f"{lines.name}: the file is empty; {title} file was expected")
    found = file_types.kind_starting(start, kind)
    if found is None:
        is_page = file_types.is_web_page(first)
        looks = "it is an HTML file" if is_page else f"it starts with {first[:40]!r}"
        raise lines.error(f"not {title} file; {looks}", at)
    if found != kind:
        raise lines.error(f"not {title} file; it is {file_types.KINDS[found].title} file", at)


def _check_decimal_points(lines: Lines) -> None:
    start = "\n".join(lines.peek(_START_LINES))
    commas, points = (len(re.findall(rf"{mark}\d\d", start)) for mark in (",", r"\."))
    if commas > max(points, 3):
        raise FileError(
            f"{lines.name}: its numbers have decimal commas, and the format needs points."
            " Write it again under an English locale"
        )


def _is_tar(stream: IO[bytes]) -> bool:
    start = stream.read(263)
    stream.seek(0)
    return start[257:] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]


def _decoded(stream: IO[bytes], stack: ExitStack) -> IO[str]:
    start = stream.read(4)
    stream.seek(3 if start[:3] == codecs.BOM_UTF8 else 0)
    wide = start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) and not all(start[2:] or b"\0")
    return stack.enter_context(io.TextIOWrapper(stream, "utf-16" if wide else "latin-1", "replace"))
