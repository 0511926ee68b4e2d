"""`kepler-ppp figures`: runs the cells of notebook 5 that draw the paper's figures."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import kepler_ppp as kp
from kepler_support.cli import editions, parameters, runner
from kepler_support.core import checks, files
from kepler_support.core.notes import printable
from kepler_support.course import cases
from kepler_support.plot import run_record

NOTEBOOK = "05_convergence"
_TAGS = {"parameters", "setup", "paper-figure"}


def regenerate(
    pairs: Iterable[Sequence[str]],
    record: Path | None,
    out: Path,
    timeout_s: int,
    width_in: float | None = None,
    font_pt: float | None = None,
) -> None:
    """The notebook is given every field and the seed, so none of its own defaults counts."""
    usual = vars(kp.Scenario())
    values = parameters.parse(pairs, usual)
    for name in values:
        checks.choice("-p", name, [*usual, "seed", "cases"])
    sizes = {"width_in": width_in, "font_pt": font_pt}
    values |= {name: size for name, size in sizes.items() if size is not None}
    values = usual | {"seed": 0} | (_recorded(record, values) if record else {}) | values

    checks.print_size(values.get("width_in"), values.get("font_pt"))
    checks.seed(values["seed"])
    fields = {name: values[name] for name in usual}
    cases.by_name(values.get("cases"), fields, checks_the_sky=False)  # the notebook builds that
    with files.replacing(out) as draft:
        notebook = runner.read(runner.SHIPPED / f"{NOTEBOOK}.ipynb")
        notebook.cells = [c for c in notebook.cells if _TAGS & editions.tags(c)]
        given = parameters.for_notebook(notebook, values | {"figure_dir": str(draft)})
        runner.execute(notebook, NOTEBOOK, given, timeout_s)
        if missing := [str(n) for n in range(1, 10) if not list(draft.glob(f"fig{n}_*.png"))]:
            raise ValueError(f"the notebook did not write Fig. {', '.join(missing)}")
        written = run_record.read(draft / run_record.NAME)
        notes = run_record.update(draft, written["figures"], written)
    for note in notes:
        print(printable(f"kepler-ppp: warning: {note}"), file=sys.stderr)
    print(f"Figs. 1-9 are in {out}, as PNG, PDF, HTML and CSV; run.json records the run")


def _recorded(path: Path, overriding: Mapping[str, Any]) -> dict[str, Any]:
    """The notebook's parameters from a `run.json`, less those given anew, which hold for all."""
    path = path.expanduser()
    path = path / run_record.NAME if path.is_dir() else path
    if not path.is_file():
        raise ValueError(f"--from {path}: there is no such file")
    record = run_record.read(path)

    def kept(where: str, fields: object, sha256: str | None) -> dict[str, Any]:
        if not isinstance(fields, dict):
            raise ValueError(f"{where} must be a dict of fields")
        found = {name: value for name, value in fields.items() if name not in overriding}
        for name in found:
            checks.choice(where, name, vars(kp.Scenario()))
        _check_repeatable(where, found, sha256)
        return found

    values = kept(str(path), record["parameters"], record.get("orbits_sha256"))
    if "cases" in record and "cases" not in overriding:
        hashes = record.get("orbits_sha256_by_case", {})
        values["cases"] = {
            name: kept(f"{path}, case {name!r}", fields, hashes.get(name))
            for name, fields in record["cases"].items()
        }
    return values | {name: record[name] for name in ("seed", *run_record.SIZES) if name in record}


def _check_repeatable(where: str, fields: Mapping[str, Any], sha256: str | None) -> None:
    orbits, remedy = fields.get("orbits"), "give others with -p"
    if isinstance(fields.get("terms"), str):
        raise ValueError(
            f"{where}: terms holds a function, which a record can only describe; {remedy} terms"
        )
    if not (isinstance(orbits, str) and run_record.is_file(orbits)):
        return
    if orbits.startswith("<") and not sha256:
        raise ValueError(
            f"{where}: orbits is a twin's sky, which a record can only describe; {remedy} orbits"
        )
    if not Path(orbits).expanduser().is_file():
        raise ValueError(f"{where}: orbits: there is no file {orbits}; name it with -p orbits")
    if sha256 and run_record.sha256(orbits) != sha256:
        raise ValueError(
            f"{where}: orbits: {orbits} has changed since, for its checksum is another;"
            " to draw with it all the same, name it with -p orbits"
        )
