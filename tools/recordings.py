"""What notebooks 6 and 9 show of the real data. They never read its files themselves."""

import contextlib
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import kepler_ppp as kp
from kepler_support.cli import runner
from kepler_support.plot import recording

_HALF_HOUR_S = 1800
_MASK_RAD = np.radians(10)


def files_of(data: Path, name: str) -> dict[str, Any]:
    """The arguments of `load` for a set of the test data."""
    given = json.loads((data / "sets.json").read_text())[name]
    return {k: v if k.endswith("_m") else [str(data / p) for p in v] for k, v in given.items()}


def _half_hour(run: kp.Measurements) -> dict[str, Any] | None:
    """For a reader's own program, which needs the same five satellites throughout."""
    unbroken = run.observed.all(axis=(0, 2)) & ~run.slip[1:].any(axis=(0, 2))
    if unbroken.sum() < 5:
        return None
    rough_m = kp.solve(run[:1]).position_m[0].round(-1)
    corrected = kp.precorrect(run, rough_m)
    sky = corrected.geometry
    kept = unbroken & (sky.elevation_rad > _MASK_RAD).all(axis=0)
    if kept.sum() < 5:
        return None
    both_m = np.stack([corrected.code_m, corrected.phase_m], axis=1)[:, :, kept]
    both_m = both_m - (sky.direction[:, kept] @ rough_m)[:, None, :, None]
    return {
        "all_z": both_m.swapaxes(2, 3).reshape(len(run), -1),  # codes, then phases, band by band
        "satellites_m": sky.satellite_m[:, kept].round(),
        "rough_m": rough_m,
    }


def solution_of_notebook_6() -> dict[str, Any]:
    """The names of the last exercise's solution, and of the cell that feeds it real data."""
    names: dict[str, Any] = {"kp": kp, "np": np}
    for cell in runner.read(runner.find("06")).cells:
        if "def results_of" in cell.source:
            exec(cell.source, names)
        elif cell.cell_type == "markdown" and "def my_ppp" in cell.source:
            exec(re.search(r"```python\n(.*?)\nmy_position_m", cell.source, re.S)[1], names)
    return names


def of_notebook_6(data: Path) -> dict[str, Any]:
    day = kp.load(**files_of(data, "ESBC"), system="E", bands=kp.Scenario().bands)
    starts_s, half_hours = np.arange(0, day.time_s[-1], _HALF_HOUR_S), {}
    errors_m = np.full(len(starts_s), np.nan)
    for i, start_s in enumerate(starts_s):
        run = day.window(start_s, _HALF_HOUR_S - 1)
        with contextlib.suppress(ValueError):  # too few satellites
            errors_m[i] = kp.solve(run).error_size_m()[-1]
        if found := _half_hour(run):
            half_hours[f"{i // 2:02d}:{30 * (i % 2):02d}"] = found | {"start_s": start_s}
    names = solution_of_notebook_6()
    half_hours = recording.as_recorded(half_hours)
    return {
        "half_hours": half_hours,
        "known_m": day.truth.position_m[0],
        "library": {"start_s": starts_s, "error_m": errors_m},
        "found": names["results_of"](names["my_ppp"], half_hours),
    }


def of_notebook_9(data: Path) -> dict[str, Any]:
    signals = {"bands": ("L1", "L2"), "interval_s": 30, "duration_s": 7200}
    orbits = files_of(data, "ESBC")["orbits"][-1]
    gps = kp.Scenario(**kp.WORLDS["rough real time"], **signals, orbits=orbits)
    study = kp.waits(gps, np.linspace(0, 78_000, 24).round(-1), progress=False)
    later = "until", "differences"  # the last would hold a local path
    recorded = {name: value for name, value in vars(study).items() if name not in later}
    twin = kp.twin(kp.load(**files_of(data, "CCJ2"), system="GE"))
    levels_m = {name: getattr(twin, name) for name in ("phase_multipath_m", "multipath_walk_m")}
    levels_m["phase_noise_m"] = twin.phase_noise_m["E1"]
    return {
        "real_sky": {"satellites": len(kp.sky(gps).satellites), "study": recorded},
        "humid": levels_m
        | {name: dict(getattr(twin, name)) for name in ("code_noise_m", "code_multipath_m")}
        | {
            name: getattr(twin, name)
            for name in ("code_multipath_time_s", "phase_multipath_time_s")
        },
    }


MAKERS = {"06_residuals": of_notebook_6, "09_what_buys_it": of_notebook_9}


def renew(stem: str, data: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=kp.DataWarning):
        recording.renew(stem[:2], **MAKERS[stem](data))
