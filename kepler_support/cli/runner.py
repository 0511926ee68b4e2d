"""Finds notebooks, and runs them through papermill in this very environment."""

import contextlib
import copy
import json
import logging
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from kepler_support.cli import editions, parameters
from kepler_support.core import checks

PACKAGE = Path(__file__).resolve().parents[1]
INSTALLED = (PACKAGE / "notebooks").is_dir()  # from a wheel, and not a checkout
SHIPPED = (PACKAGE if INSTALLED else PACKAGE.parent) / "notebooks"
_AT_THE_START = (
    "--IPKernelApp.exec_lines=__import__('sys').path.append({modules!r});"
    " __import__('importlib').import_module('kepler_support.cli.kernel_hooks')"
    ".watch(get_ipython(), {note!r})"
)


def shipped() -> list[Path]:
    return sorted(
        path for mask in ("[0-9][0-9]", "[A-Z]") for path in SHIPPED.glob(f"{mask}_*.ipynb")
    )


def find(name: str) -> Path:
    """A file, or a shipped notebook by its number, its name or both."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if path.parent not in (Path(), Path("notebooks")):
        raise ValueError(f"{name}: no such notebook")
    wanted, known = path.name.removesuffix(".ipynb"), {p.stem: p for p in shipped()}
    for stem, found in known.items():
        if {wanted.zfill(2), wanted.upper()} & set(stem.split("_", 1)):
            return found
    return known[checks.choice("notebook", wanted, known)]


def read(path: Path) -> Any:
    import nbformat

    try:
        notebook = nbformat.reads(path.read_text(encoding="utf-8-sig"), as_version=4)
        if all(isinstance(cell.source, str) for cell in notebook.cells):
            return notebook
    except Exception:  # nbformat raises many kinds
        pass
    raise ValueError(f"{path} is not a Jupyter notebook")


class CellError(ValueError):
    """A cell has failed, perhaps for want of a file."""

    def __init__(self, words: str, missing_file: str = "") -> None:
        super().__init__(words)
        self.missing_file = missing_file


def execute(
    notebook: Any,
    name: str,
    values: Mapping[str, Any],
    timeout_s: int,
    folder: Path = Path(),
    modules: Path | None = None,
) -> Any:
    """The notebook as executed in a `folder`. A failure becomes a `ValueError` with its message.

    modules: for a user's own notebook, a further folder to import from, after all others.
    """
    import nbformat
    from nbclient.exceptions import DeadKernelError
    from papermill.engines import papermill_engines
    from papermill.execute import remove_error_markers
    from papermill.iorw import load_notebook_node

    failures: list[dict[str, str]] = []

    def note_failure(cell: Any, execute_reply: Any, **_: Any) -> None:
        reply = execute_reply["content"]
        if reply["status"] == "error" and "raises-exception" not in editions.tags(cell):
            failures.append(reply)

    for noisy in ("papermill", "traitlets"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    options = ["--IPKernelApp.log_level=CRITICAL", "--HistoryManager.enabled=False"]
    notebook = nbformat.v4.upgrade(copy.deepcopy(notebook))
    notebook.metadata.pop("widgets", None)  # an earlier run's
    if values:
        parameters.inject(notebook, values)

    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        source, note = Path(scratch) / "notebook.ipynb", Path(scratch) / "missing"
        note.touch()
        if modules:
            options.append(_AT_THE_START.format(modules=str(modules), note=str(note)))
        nbformat.write(notebook, source)
        ready = remove_error_markers(load_notebook_node(str(source)))
        # JSON has no infinity and no NaN, so those are kept as text.
        ready.metadata.papermill["parameters"] = json.loads(json.dumps(values), parse_constant=str)
        try:
            with contextlib.chdir(folder):
                done = papermill_engines.execute_notebook_with_engine(
                    None,
                    ready,
                    kernel_name="python3",
                    kernel_manager_class=_own_kernel(log),
                    extra_arguments=options,
                    execution_timeout=timeout_s,
                    on_cell_executed=note_failure,
                    progress_bar={"desc": name, "unit": " cells", "leave": False}
                    | {"delay": 0 if sys.stderr.isatty() else 10},
                )
        except TimeoutError:
            raise ValueError(
                f"{name}: a cell ran for over {timeout_s} s; raise --timeout"
            ) from None
        except DeadKernelError:
            raise ValueError(f"{name}: the kernel died, perhaps for lack of memory") from None
        except RuntimeError as error:
            log.seek(0)
            *_, last = [error, *log.read().decode(errors="replace").strip().splitlines()]
            raise ValueError(f"{name}: the kernel did not start: {last}") from None
        missing_file = note.read_text(encoding="utf-8")
    for reply in failures:
        kind, words = reply["ename"], reply["evalue"].strip()
        if kind != "SystemExit" or words not in ("", "0", "None"):
            prefix = "" if kind in ("ValueError", "FileError") else f"{kind}: "
            raise CellError(f"{name}: {prefix}{words}", missing_file)
    return done


def _own_kernel(log: IO[bytes]) -> type:
    import zmq
    from jupyter_client.channels import AsyncZMQSocketChannel
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class Shell(AsyncZMQSocketChannel):
        def send(self, msg: dict[str, Any]) -> None:
            """Sending swallows the signal of a reply that has just come, so ask for that again."""
            super().send(msg)
            self.socket.get(zmq.EVENTS)

    class OwnKernel(AsyncKernelManager):
        """Looks at no installed kernel, for "python3" may be another environment's."""

        def __init__(self, **options: Any) -> None:
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)

        def client(self, **options: Any) -> Any:
            return super().client(shell_channel_class=Shell, **options)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(stderr=log, **options)

    return OwnKernel
