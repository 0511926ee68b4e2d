"""`kepler-ppp figures`: runs the cells of notebook 5 that draw the paper's figures."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from kepler_support.cli import editions, parameters, runner
from kepler_support.core import checks, files
from kepler_support.simulation import stage

NOTEBOOK = "05_convergence"
_TAGS = {"parameters", "setup", "paper-figure"}


def regenerate(
    scenario_type: Any,
    pairs: Iterable[Sequence[str]],
    out: Path,
    timeout_s: int,
    width_in: float | None = None,
    font_pt: float | None = None,
) -> None:
    """The notebook is given every field and the seed, so none of its own defaults counts."""
    names = [field.name for field in dataclasses.fields(scenario_type)]
    values = parameters.parse(pairs, names)
    for name in values:
        checks.choice("-p", name, [*names, "seed"])
    checks.print_size(width_in, font_pt)
    sizes = {"width_in": width_in, "font_pt": font_pt}
    sizes = {name: value for name, value in sizes.items() if value is not None}
    seed = checks.whole("seed", values.get("seed", 0), 0)
    scenario = scenario_type(**{name: value for name, value in values.items() if name != "seed"})
    if len(stage.build(scenario, (seed,)).gps_s) < 2:  # also refuses a hopeless sky at once
        raise ValueError("duration_s must be at least interval_s: a figure needs two epochs")
    with files.replacing(out) as draft:
        notebook = runner.read(runner.SHIPPED / f"{NOTEBOOK}.ipynb")
        notebook.cells = [c for c in notebook.cells if _TAGS & editions.tags(c)]
        given = vars(scenario) | sizes | {"seed": seed, "figure_dir": str(draft)}
        given = parameters.for_notebook(notebook, given, scenario_type)
        runner.execute(notebook, NOTEBOOK, given, timeout_s)
        if missing := [str(n) for n in range(1, 10) if not list(draft.glob(f"fig{n}_*.png"))]:
            raise ValueError(f"the notebook did not write Fig. {', '.join(missing)}")
    print(f"Figs. 1-9 are in {out}, as PNG, PDF, HTML and CSV; run.json records the run")
