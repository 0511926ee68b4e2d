"""How long a user waits: for the nine figures, and for a slider in real JupyterLab."""

import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import best_times_s, report
from tests import jupyter_lab

_SLIDERS = {
    "01_geometry": "elevation_mask_deg",
    "02_measurement_model": "multipath_walk_m",
    "03_rank_defect": "span_s",
    "04_initialization": "assumed_multipath_m",
    "05_convergence": "phase_noise_E1_m",
    "06_residuals": "phase_multipath_m",
    "07_real_receiver": "phase_noise_m",
    "08_five_minutes": "threshold_m",
    "09_what_buys_it": "orbit_error_m",
    "10_ambiguity_fixing": "phase_noise_m",
    "11_moving_receiver": "assumed_walk_m_s",
}


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("kepler-ppp"), "figures", "--out", folder]
        (time_s,) = best_times_s(partial(subprocess.check_output, command), repeats=1)
    report("kepler-ppp figures", f"{time_s:.0f} s", "60 s")
    if not jupyter_lab.CHROMIUM:
        print("  sliders skipped: chromium is not on PATH")
        return
    for notebook, slider in _SLIDERS.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            jupyter_lab.opened(f"{notebook}.ipynb", Path(folder)) as page,
        ):
            times_s = []
            for share in (0.8, 0.35, 0.65, 0.5, 0.9):
                page.wait_for_timeout(1000)
                times_s += best_times_s(
                    partial(jupyter_lab.repaint, page, slider, share), repeats=1
                )
        report(f"click to repaint, {notebook}", f"median {statistics.median(times_s):.2f} s", "1 s")
