"""ESBC's day, from uncompressed files to positions, against RTKLIB's rnx2rtkp."""

import gzip
import tempfile
from functools import partial
from pathlib import Path

import hatanaka

from benchmarks.timing import best_times_s, peak_memory, report
from tests.helpers import rtklib

_FILES = {
    "day.obs": "ESBC/*MO.crx.gz",
    "day.nav": "ESBC/*MN.rnx.gz",
    "before.sp3": "products/GRG0*176*SP3.gz",
    "day.sp3": "products/GRG0*177*SP3.gz",
    "day.clk": "products/GRG0*CLK.gz",
    "antennas.atx": "ESBC/antennas.atx.gz",
}
_BOTH = {"pos1-navsys": "9", "pos1-frequency": "3"}
_TWO_EACH = ["E1", "E5a", "L1", "L2"]


def run(data: Path | None) -> None:
    if data is None or not rtklib.PROGRAM:
        print("  skipped: it needs rnx2rtkp, and the real data in --data or KEPLER_PPP_TEST_DATA")
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for target, pattern in _FILES.items():
            unpack = hatanaka.decompress if target == "day.obs" else gzip.decompress
            (folder / target).write_bytes(unpack(next(data.glob(pattern)).read_bytes()))
        obs, nav, before, orbits, clocks, antennas = (str(folder / target) for target in _FILES)

        peer = partial(
            rtklib.final_position_m, folder, obs, [nav, before, orbits, clocks], antennas
        )
        expected_m = peer().tolist()

        def ours(system: str, bands: list[str] | None, fix: bool | str = False) -> str:
            """Run in a fresh Python, so that starting up counts, as it does for the peer."""
            files = f"{obs!r}, {[before, orbits]!r}, {clocks!r}, {antennas!r}"
            solve = f"kp.solve(kp.load({files}, system={system!r}, bands={bands}), {fix!r})"
            return peak_memory(f"assert abs({solve}.position_m[-1] - {expected_m}).max() < 0.05")

        # What is timed, the job it is set against, and the target
        jobs = {
            "rnx2rtkp, GPS": (peer, 0, ""),
            "GPS L1/L2": (partial(ours, "G", ["L1", "L2"]), 0, "0.75"),
            "rnx2rtkp, GPS and Galileo": (partial(peer, _BOTH), 2, ""),
            "two bands of each": (partial(ours, "GE", _TWO_EACH), 2, "1"),
            "two bands of each, weighted": (partial(ours, "GE", _TWO_EACH, "weighted"), 3, "3"),
            "all eight bands": (partial(ours, "GE", None), 3, "1 GB"),
            "all eight bands, weighted": (partial(ours, "GE", None, "weighted"), 5, "3, and 1 GB"),
        }
        times_s = best_times_s(*(job for job, _, _ in jobs.values()), repeats=3)
        for (name, (job, other, target)), time_s in zip(jobs.items(), times_s, strict=True):
            against = f", {time_s / times_s[other]:.2f} times {list(jobs)[other]!r}"
            report(name, f"{time_s:.1f} s{target and f'{against}, {job()} '}", target)
