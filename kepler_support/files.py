"""Writes outputs so that earlier ones stay whole until all the new ones are."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield a draft folder, whose files move into `folder` if the block ends without an error."""
    folder = folder.expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a folder is needed")
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
            yield Path(draft)
            made = sorted(path for path in Path(draft).iterdir() if path.is_file())
            for path in made:
                if (folder / path.name).is_dir():
                    raise ValueError(f"{folder / path.name} is a folder, in the way of a file")
            for path in made:
                path.replace(folder / path.name)
    finally:
        if not existed and not any(folder.iterdir()):
            folder.rmdir()
