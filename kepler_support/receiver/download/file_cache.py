"""Downloads one file into the cache, where it takes its name only once it is known to be whole."""

import errno
import ftplib
import os
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from kepler_support.core.files import FilePath, replacing
from kepler_support.formats import text_files

FOLDER_VARIABLE = "KEPLER_PPP_SAMPLE"
PAUSES_S = (1.0, 3.0)  # before the second and the third attempt
CONNECT_TIMEOUT_S = 10.0
READ_TIMEOUT_S = 30.0

# For each argument of `load`: what the last line of its file holds
_ENDINGS = {"orbits": "EOF", "clocks": "", "biases": "%=ENDBIA", "antennas": "END OF ANTENNA"}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_NO_WAY = (errno.ECONNREFUSED, errno.ENETUNREACH, errno.EHOSTUNREACH)


class FetchError(ValueError):
    """The server or the network is at fault, so another source may help."""


class MissingError(FetchError):
    """The server answers, and has no such file."""


class _TemporaryError(FetchError):
    """Another attempt may succeed."""


def cache_folder(folder: FilePath | None = None) -> Path:
    import pooch

    return Path(
        folder or os.environ.get(FOLDER_VARIABLE) or pooch.os_cache("kepler-ppp")
    ).expanduser()


def file_name(url: str) -> str:
    return url.rsplit("/", 1)[1]


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def fetch(url: str, folder: Path, argument: str, sha256: str | None = None) -> Path:
    """The file in `folder`, downloaded if it is missing or damaged. `argument` is `load`'s."""
    path = folder / file_name(url)
    if path.is_file():
        if not (fault := _fault(path, argument, sha256)):
            return path
        tell(f"{path} is damaged: {fault}")
    return renew(url, folder, argument, sha256)


def renew(url: str, folder: Path, argument: str, sha256: str | None = None) -> Path:
    """Download the file. One that is there already stays until the new one is whole."""
    name = file_name(url)
    failed = f"{name} could not be downloaded from {url}"
    try:
        with replacing(folder) as draft:
            tell(f"Downloading {url}")
            _transfer_with_retries(url, draft / name, argument, sha256)
    except FetchError as error:
        raise type(error)(f"{failed}: {error}") from None
    except OSError as error:
        problem = "is on a full disk" if error.errno in _NO_ROOM else "cannot be written to"
        raise ValueError(
            f"{failed}: {folder} {problem} ({error.strerror}); choose another folder,"
            f" such as with {FOLDER_VARIABLE}"
        ) from None
    return folder / name


def _transfer_with_retries(url: str, path: Path, argument: str, sha256: str | None) -> None:
    pauses_s = iter(PAUSES_S)
    while True:
        try:
            _transfer(url, path)
            if fault := _fault(path, argument, sha256):
                raise _TemporaryError(fault)
            return
        except _TemporaryError as error:
            if (pause_s := next(pauses_s, None)) is None:
                raise FetchError(f"{error} ({len(PAUSES_S) + 1} attempts)") from None
            tell(f"Trying again: {error}")
            time.sleep(pause_s)


def _transfer(url: str, path: Path) -> None:
    import pooch
    from tqdm import tqdm
    from tqdm.utils import CallbackIOWrapper

    address = urlsplit(url)
    promised = 0

    def note_length(response: Any, **_: Any) -> None:
        nonlocal promised
        packed = "Content-Encoding" in response.headers  # then the length is not the file's
        promised = 0 if packed else int(response.headers.get("Content-Length", 0))
        bar.total = promised or None

    if address.scheme == "ftp":  # pooch takes the port apart from the address
        url = address._replace(netloc=address.hostname or "").geturl()
        download = pooch.FTPDownloader(address.port or 21, timeout=READ_TIMEOUT_S, chunk_size=2**16)
    else:
        download = pooch.HTTPDownloader(
            chunk_size=2**16,
            timeout=(CONNECT_TIMEOUT_S, READ_TIMEOUT_S),
            hooks={"response": note_length},
        )
    with open(path, "wb") as file, tqdm(unit="B", unit_scale=True, disable=None) as bar:
        try:
            download(url, CallbackIOWrapper(bar.update, file, "write"), None)
        except (OSError, EOFError, ValueError, ftplib.Error) as error:
            if full := _full_disk(error):
                raise full from None
            raise _explained(error, silent=address.scheme == "ftp" and not file.tell()) from None
        if file.tell() < promised:
            raise _TemporaryError(f"only {file.tell():,} of {promised:,} bytes arrived")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _full_disk(error: BaseException) -> OSError | None:
    return next((c for c in _causes(error) if isinstance(c, OSError) and c.errno in _NO_ROOM), None)


def _explained(error: Exception, silent: bool) -> FetchError:
    """The `FetchError` for the first cause, as libraries wrap a fault or fail again on closing.

    A server that cannot be reached is not tried again. FTP has one timeout for everything, so
    there a server counts as such if it is `silent`: it has sent nothing of the file.
    """
    if (response := getattr(error, "response", None)) is not None and response.status_code >= 400:
        status = response.status_code
        answer = f"the server answered {status} {response.reason}"
        if status in (404, 410):
            return MissingError(answer)
        if status in (408, 429) or status >= 500:
            return _TemporaryError(answer)
        return FetchError(answer)
    causes = list(_causes(error))
    names = {type(cause).__name__ for cause in causes}
    first = causes[-1]
    words = " ".join(str(getattr(first, "strerror", None) or first).split())[:200]
    if isinstance(first, ftplib.Error):
        answer = f"the server answered {words}"
        if words.startswith("550"):
            return MissingError(answer)
        return _TemporaryError(answer) if words.startswith("4") else FetchError(answer)
    if isinstance(first, socket.gaierror) or getattr(first, "errno", None) in _NO_WAY:
        return FetchError(f"the server cannot be reached ({words})")
    if isinstance(first, TimeoutError):
        if silent or "ConnectTimeout" in names:
            return FetchError("the server cannot be reached (timed out)")
        return _TemporaryError("the server stopped answering")
    if names & {"SSLCertVerificationError", "TooManyRedirects"}:
        return FetchError(words)
    return _TemporaryError(f"the connection broke off ({words or 'closed by the server'})")


def _fault(path: Path, argument: str, sha256: str | None) -> str:
    """What is wrong with the file, if anything. A checksum settles it; else the content must."""
    import pooch

    with open(path, "rb") as file:
        if file.read(200).lstrip().startswith(b"<"):
            return "a web page stands in its place"
    if sha256:
        return "" if pooch.file_hash(path) == sha256 else "its SHA-256 hash is not the known one"
    try:
        return "" if _whole(path, argument, _ENDINGS[argument]) else "the file is cut short"
    except ValueError as error:
        if _full_disk(error):
            raise ValueError(
                f"{path.name} cannot be unpacked: {tempfile.gettempdir()} is on a full disk"
            ) from None
        return str(error).removeprefix(str(path)).lstrip(":, ")


def _whole(path: Path, kind: str, ending: str) -> bool:
    last = ""
    with text_files.read_lines(path, kind) as lines:
        has_clocks = not ending and any(line.startswith("AS ") for line in lines)
        for batch in lines.batches():
            last = next((line for line in reversed(batch) if line.strip()), last)
    # Clock files have no closing mark, so a whole last line has to do.
    return not lines.cut and (ending in last if ending else has_clocks and lines.ended)
