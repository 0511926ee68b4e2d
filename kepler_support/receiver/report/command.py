"""The steps of `kepler-ppp solve`, and what the terminal shows of them."""

import json
import shutil
import sys
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import kepler_ppp as kp
from kepler_support.core import files
from kepler_support.core.constants import SYSTEMS
from kepler_support.core.notes import DataWarning, printable
from kepler_support.receiver.loading import antenna_overrides
from kepler_support.receiver.loading import load as loading
from kepler_support.receiver.report.input_files import MOST_UNUSED, Inputs
from kepler_support.receiver.report.outcome import Outcome, can_weight
from kepler_support.results.positions import write_positions


def run(
    paths: Sequence[str],
    out: Path,
    moving: bool,
    known_position_m: Sequence[float] | None,
    download: bool,
    antenna: str | None,
    antenna_height_m: float | None,
) -> None:
    marker_m = loading.known_position(known_position_m)
    overrides = antenna_overrides.checked(antenna, antenna_height_m)
    with (
        files.replacing(out) as draft,
        warnings.catch_warnings(action="ignore", category=DataWarning),  # the outcome lists them
    ):
        inputs = Inputs(paths, download)
        observations = inputs.used["observations"]
        _progress(f"Reading {observations[0].name}", len(observations) - 1)
        measurements = loading.assemble(
            observations, inputs.products, "".join(SYSTEMS), marker_m, overrides
        )
        _progress(f"Filtering {len(measurements):,} epochs")
        solution = kp.solve(
            measurements,
            "weighted" if can_weight(measurements) else False,
            motion="velocity" if moving else "static",
            progress=sys.stderr.isatty(),
        )
        _progress("Writing the report")
        outcome = Outcome(inputs, measurements, solution)
        _write(outcome, draft)
    print(printable(_text(outcome, out)))


def _progress(step: str, more_files: int = 0) -> None:
    more = f" and {more_files} more" if more_files else ""
    print(printable(f"{step}{more} ..."), file=sys.stderr, flush=True)


def _write(outcome: Outcome, folder: Path) -> None:
    from kepler_support.receiver.report.page import page  # matplotlib is slow to import

    write_positions(outcome.solution, folder / "positions.csv")
    summary = json.dumps(outcome.summary(), indent=1, allow_nan=False)
    (folder / "summary.json").write_text(summary + "\n", encoding="ascii")
    (folder / "report.html").write_text(page(outcome), encoding="utf-8")


def _text(outcome: Outcome, out: Path) -> str:
    width = max(shutil.get_terminal_size().columns - 1, 60) if sys.stdout.isatty() else 10**6
    unused = outcome.inputs.unused_lines()
    if len(unused) > MOST_UNUSED:
        unused[MOST_UNUSED:] = [f"and {len(unused) - MOST_UNUSED} more, which the report lists"]
    blocks = ["\n".join(f"  {name:16}{value}" for name, value in outcome.source_rows())]

    def notes(heading: str, texts: Sequence[str]) -> list[str]:
        wrapper = textwrap.TextWrapper(width, "  - ", "    ", break_on_hyphens=False)
        wrapper.break_long_words = False
        return ["\n".join([heading, *map(wrapper.fill, texts)])] if texts else []

    blocks += notes("Files not used", unused) + notes("Notes", outcome.remarks)
    rows = (f"  {name:16}{value}" for name, value in outcome.position_rows())
    blocks += ["\n".join([outcome.title, *rows]), *notes("Attention", outcome.alarms)]
    blocks += [outcome.verdict, f"Wrote {out / 'report.html'}, positions.csv and summary.json"]
    return "\n" + "\n\n".join(blocks)
