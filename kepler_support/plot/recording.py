"""What a notebook found in the real sample, kept for readers who do not have its files."""

import gzip
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kepler_support.core import checks, files

SHIPPED = Path(__file__).parent / "recorded"
RENEW = "KEPLER_PPP_RENEW"  # a folder, to which live results are written


class Recording:
    """Results of real data: computed if the files are there, and otherwise as they were recorded.

    name: of the recording, such as "07".
    live: whether the files are there. `label` then says "real data", and otherwise that it is
        recorded.
    """

    def __init__(self, name: str, live: bool) -> None:
        self._file = f"{name}.json.gz"
        self.live = live
        self.label = "real data" if live else "real data, recorded"
        self._results: dict[str, Any] = {}
        if not live:
            known = [path.name.split(".")[0] for path in SHIPPED.glob("*.json.gz")]
            checks.choice("recording", name, known)
            self._results = _read(self._file)

    def __repr__(self) -> str:
        if self.live:
            return "REAL DATA: the results below are computed from the files now."
        return (
            "RECORDED: the results below were computed earlier, from a real receiver's files.\n"
            "To compute them yourself, download those once with: kepler-ppp sample"
        )

    def of(self, compute: Callable[[], Any]) -> Any:
        """Returns what `compute` returns, or what was recorded under that function's name.

        That is text, numbers, arrays, and lists and dicts of them. Numbers keep four decimals.
        """
        if self.live:
            self._results[compute.__name__] = _plain(compute())
            if folder := os.environ.get(RENEW):
                # Two notebooks may share a recording, and users' copies read its older results.
                older = _read(self._file) if (SHIPPED / self._file).exists() else {}
                _write(Path(folder) / self._file, older | self._results)
        elif compute.__name__ not in self._results:
            raise ValueError(f"{compute.__name__} is not recorded; it needs the real files")
        return self[compute.__name__]

    def __getitem__(self, key: str) -> Any:
        """A result that is already there, such as one that a benchmark recorded."""
        return _with_arrays(self._results[checks.choice("key", key, self._results)])


def renew(name: str, **results: Any) -> None:
    """Replace a shipped recording that no notebook computes."""
    with files.replacing(SHIPPED) as draft:
        _write(draft / f"{name}.json.gz", _plain(results))


def as_recorded(value: Any) -> Any:
    """The value as a reader will get it back: rounded."""
    return _with_arrays(_plain(value))


def _read(file: str) -> dict[str, Any]:
    return dict(json.loads(gzip.decompress((SHIPPED / file).read_bytes())))


def _write(path: Path, plain: dict[str, Any]) -> None:
    path.write_bytes(gzip.compress(json.dumps(plain).encode(), mtime=0))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        return {
            "array": (array.astype(float).round(4) if array.dtype.kind == "f" else array).tolist()
        }
    return value


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"array"}:
        return np.array(value["array"])[()]
    if isinstance(value, dict):
        return {key: _with_arrays(item) for key, item in value.items()}
    return [_with_arrays(item) for item in value] if isinstance(value, list) else value
