"""Undoes gzip, bzip2, .Z and zip, within a limit of size."""

import bz2
import errno
import gzip
import io
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, cast

import ncompress

from kepler_support.core.files import FileError
from kepler_support.formats import zip_archives

MAX_BYTES = 4 * 2**30  # unpacked; a day of all systems at 1 Hz has about 1.3 GB
_MAX_UNBROKEN = 2**24  # bytes without a line end
_CHUNK = 2**20
_MAGIC = (b"\x1f\x8b", b"\x1f\x9d", b"BZh", zip_archives.MAGIC)


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise FileError(
            f"{name}: over the limit of {MAX_BYTES / 2**30:g} GiB unpacked; split it or thin it out"
        )


class Spool:
    """A temporary file that refuses to grow past the limit, or to take what cannot be text."""

    def __init__(self, name: str, stack: ExitStack) -> None:
        self.name, self.size, self._unbroken = name, 0, 0
        with self._folder_blamed():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        stack.callback(self._close)

    @contextmanager
    def _folder_blamed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            fault = "is full" if full else f"cannot be used ({error.strerror or error})"
            folder = f" {tempfile.tempdir}" if tempfile.tempdir else ""
            raise FileError(
                f"{self.name} cannot be unpacked: the temporary folder{folder} {fault};"
                " make room there, or set TMPDIR to another folder"
            ) from error

    def _close(self) -> None:
        with suppress(OSError):  # what could not be written fails once more
            self._file.close()

    def write(self, data: bytes) -> int:
        self.size += len(data)
        _check_size(self.name, self.size)
        self._unbroken = 0 if b"\n" in data or b"\r" in data else self._unbroken + len(data)
        if self._unbroken > _MAX_UNBROKEN:
            raise FileError(f"{self.name}: what it unpacks to is no GNSS text file")
        with self._folder_blamed():
            return self._file.write(data)

    def fill(self, read: Callable[[int], bytes]) -> None:
        while data := read(_CHUNK):
            self.write(data)

    def rewound(self) -> IO[bytes]:
        with self._folder_blamed():
            self._file.flush()
            self._file.seek(0)
        return self._file


def _gunzip(stream: IO[bytes], spool: Spool) -> None:
    """Unpack member by member, as the gzip module stops at a line end or plain text in between."""
    data = stream.read(2**16)
    while data.startswith(b"\x1f\x8b"):
        member = zlib.decompressobj(wbits=31)
        while not member.eof:
            data = data or stream.read(2**16)
            if not spool.write(member.decompress(data, _CHUNK)) and not data:
                raise EOFError
            data = member.unconsumed_tail
        data = member.unused_data + (stream.read(2**16) if len(member.unused_data) < 99 else b"")
        padding = b"\0\r\n\x1a"
        while not (data := data.lstrip(padding)) and (data := stream.read(2**16)):
            pass
    spool.write(data)
    spool.fill(stream.read)


class _ZDecompressor:
    """Undoes .Z. An exception inside ncompress can abort Python, so it waits until the end."""

    def __init__(self, stream: IO[bytes], spool: Spool) -> None:
        self._stream, self._spool = stream, spool
        self._error: Exception | None = None

    def read(self, size: int) -> bytes:
        return b"" if self._error else self._stream.read(size)

    def write(self, data: bytes) -> int:
        try:
            return len(data) if self._error else self._spool.write(data)
        except (ValueError, MemoryError) as error:
            self._error = error
            return len(data)

    def run(self) -> None:
        ncompress.decompress(self, self)
        if self._error:
            raise self._error


def unpacked(name: str, stack: ExitStack) -> tuple[IO[bytes], bool]:
    """A file's content, and whether its packing broke off. The first bytes tell the packing."""
    stream = zip_archives.opened(name, stack)
    if zip_archives.is_member(name):
        spool = Spool(name, stack)
        with zip_archives.damage_named(name):
            spool.fill(stream.read)
        stream = spool.rewound()
    _check_size(name, os.fstat(stream.fileno()).st_size)
    cut = False
    for _ in range(4):
        magic = stream.read(4)
        stream.seek(0)
        if not magic.startswith(_MAGIC):
            return stream, cut
        spool = Spool(name, stack)
        with zip_archives.damage_named(name):
            try:
                if magic.startswith(b"\x1f\x9d"):
                    _ZDecompressor(stream, spool).run()
                elif magic.startswith(b"\x1f\x8b"):
                    _gunzip(stream, spool)
                else:
                    spool.fill(stack.enter_context(_opened(magic, name, stream)).read1)
            except EOFError:
                cut = True
                if not spool.size:
                    words = f"{name}: the packed file is cut short before any text"
                    raise FileError(words) from None
        stream = spool.rewound()
    raise FileError(f"{name}: packed too many times over")


def unpacked_start(stream: IO[bytes], size: int) -> bytes:
    """The content's first bytes, or as many of them as can be unpacked."""
    for _ in range(4):
        start = b""
        with suppress(EOFError, *zip_archives.FAULTS):
            magic = stream.read(4)
            stream.seek(0)
            if magic.startswith(b"\x1f\x9d"):
                start = ncompress.decompress(stream.read(size // 4))
            elif magic.startswith(_MAGIC):
                with _opened(magic, "", stream) as inner:
                    while len(start) < size and (more := inner.read1(size // 16)):
                        start += more
                    if start.startswith(_MAGIC):  # bzip2 needs a whole block, and zip its end
                        start += inner.read(16 * _CHUNK)
            else:
                return stream.read(size)
        stream = io.BytesIO(start)
    return b""


def _opened(magic: bytes, name: str, stream: IO[bytes]) -> io.BufferedIOBase:
    if not magic.startswith(b"PK"):
        return bz2.open(stream) if magic.startswith(b"BZh") else gzip.open(stream)
    archive = zipfile.ZipFile(stream)
    members = list(zip_archives.members(archive).values())
    if len(members) != 1:
        raise FileError(
            f"{name}: the archive holds {len(members)} files; unpack the one to be read"
        )
    _check_size(name, members[0].file_size)
    return cast(io.BufferedIOBase, zip_archives.open_member(name, archive, members[0]))
