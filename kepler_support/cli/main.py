"""The `kepler-ppp` command: its arguments, and how it reports failure."""

import argparse
import io
import re
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from kepler_support.cli import editions, figures, lab, report, runner, show
from kepler_support.core.notes import printable


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "kepler-ppp", description="Notebooks on precise point positioning with Kepler."
    )
    parser.add_argument("--version", action="version", version=metadata.version("kepler-ppp"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    def executing(name: str, purpose: str, out: str, names: str) -> argparse.ArgumentParser:
        sub = command(name, purpose)
        sub.add_argument("--out", type=Path, default=out, metavar="DIR", help=f"default: {out}")
        sub.add_argument(
            "-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), dest="pairs",
            help=f'set {names}; write a list as "[0.3, 0.1, 0.1]"',
        )  # fmt: skip
        sub.add_argument(
            "--timeout", type=int, default=3600, metavar="S", help="for one cell; default: 3600"
        )
        return sub

    solve = command("solve", "Find a receiver's position from its files, and write a report.")
    solve.add_argument(
        "paths", nargs="+", metavar="PATH",
        help="files, folders or wildcards, in any order: RINEX observations, and the products",
    )  # fmt: skip
    solve.add_argument(
        "--out", type=Path, default="solution", metavar="DIR", help="default: solution"
    )
    solve.add_argument("--moving", action="store_true", help="the antenna did not stand still")
    solve.add_argument(
        "--known-position", nargs=3, type=float, metavar=("X", "Y", "Z"),
        help="of the marker, ECEF in metres; it only yields the errors",
    )  # fmt: skip
    solve.add_argument(
        "--antenna", metavar="NAME",
        help='type and radome as in ANTEX, such as "TRM57971.00 NONE"; overrides the header',
    )  # fmt: skip
    solve.add_argument(
        "--antenna-height", type=float, metavar="M",
        help="of its reference point above the marker, in metres; overrides the header",
    )  # fmt: skip
    solve.add_argument(
        "--download", action="store_true", help="fetch the products that are missing"
    )
    draw = executing(
        "figures", "Regenerate Figs. 1-9.", "figures", "a Scenario field, seed or cases"
    )
    draw.add_argument(
        "--from", type=Path, dest="record", metavar="RUN.JSON",
        help="draw again what this file records; other options override it",
    )  # fmt: skip
    draw.add_argument(
        "--width-in", type=float, metavar="W", help="of PNG and PDF, in inches; default: 8.6"
    )
    draw.add_argument(
        "--font-pt", type=float, metavar="P", help="of their text; default: 10, or 8 below 6 inches"
    )
    run = executing("run", "Run a notebook and write its report.", "reports", "a parameter")
    run.add_argument("notebook", help="a path, or a name such as 05, convergence, 05_convergence")
    start = command("lab", "Open a working copy of the notebooks. Other options go to JupyterLab.")
    start.add_argument("--dir", type=Path, help="of the copy; default: kepler-notebooks")
    start.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")
    start.add_argument("--no-solutions", action="store_true", help="make the students' copy")
    lecture = command("show", "Open a notebook without its code. Other options go to Voila.")
    lecture.add_argument("notebook", help="a path or a name, as for run")
    command("list", "Name the notebooks and their parameters.")
    fetch = command("sample", "Download the real data of the notebooks, and its products.")
    fetch.add_argument("--out", type=Path, metavar="DIR", help="default: your cache folder")
    return parser


def _shielded(arguments: Sequence[str]) -> list[str]:
    """The arguments, with a blank before values such as -1e-3, which argparse takes for options."""
    values = {i + 2 for i, word in enumerate(arguments) if word == "-p"}
    values |= {i for i, word in enumerate(arguments) if re.fullmatch(r"-[\d.]+[eE][-+]?\d+", word)}
    return [f" {w}" if i in values and w.startswith("-") else w for i, w in enumerate(arguments)]


def _listing() -> str:
    """The notebooks, each with its question and its parameters."""
    parts = []
    for path in runner.shipped():
        cells = runner.read(path).cells
        title = cells[0].source.splitlines()[0].lstrip("# ").split(". ", 1)[-1]
        given = [cell.source for cell in cells if "parameters" in editions.tags(cell)]
        lines = [f"    {line}" for source in given for line in source.splitlines()]
        parts.append("\n".join([f"{path.stem}: {title}", *lines]))
    return "\n\n".join([*parts, "Run one with: kepler-ppp run NOTEBOOK -p NAME VALUE"])


def main(arguments: Sequence[str] | None = None) -> int:
    """The entry point of the `kepler-ppp` command."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every encoding has σ
        sys.stdout.reconfigure(errors="replace")
    parser = _parser()
    given, rest = parser.parse_known_args(
        _shielded(sys.argv[1:] if arguments is None else arguments)
    )
    if given.command == "solve":  # paths may also stand after an option
        given.paths += [word for word in rest if not word.startswith("-")]
        rest = [word for word in rest if word.startswith("-")]
    if rest and given.command not in ("lab", "show"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        if given.command == "solve":
            from kepler_support.receiver.report import command

            options = given.out, given.moving, given.known_position, given.download
            antenna = given.antenna, given.antenna_height
            command.run(given.paths, *options, *antenna)
        elif given.command == "lab":
            lab.start(given.dir, given.copy_only, given.no_solutions, rest)
        elif given.command == "show":
            show.start(given.notebook, rest)
        elif given.command == "list":
            print(_listing())
        elif given.command == "sample":
            from kepler_support.receiver.download import sample

            print(f"The sample is in {sample.download(given.out)}")
        elif given.timeout < 1:
            raise ValueError(f"--timeout must be at least 1, not {given.timeout}")
        elif given.command == "figures":
            sizes = given.width_in, given.font_pt
            figures.regenerate(given.pairs, given.record, given.out, given.timeout, *sizes)
        else:
            report.write(given.notebook, given.pairs, given.out, given.timeout)
    except (ValueError, OSError) as error:
        print(printable(f"kepler-ppp: {error}"), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("kepler-ppp: interrupted; earlier outputs are as they were", file=sys.stderr)
        return 130
    return 0
