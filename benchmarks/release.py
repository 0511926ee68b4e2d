"""The same jobs in this checkout and in the last release, each in a Python of its own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import report

RELEASE = "419dd29"
_PROGRAM = """
import contextlib, io, sys, timeit, warnings
import kepler_ppp as kp
warnings.simplefilter("ignore")
def command(*words):
    sys.argv[1:] = words
    with contextlib.redirect_stdout(io.StringIO()):
        assert kp.main() == 0
run = kp.simulate()
print(min(timeit.repeat(lambda: {job}, number=1, repeat={repeats})))
"""
_LIMIT = "1.05 at most"


def _jobs(data: Path | None, out: str) -> dict[str, tuple[str, int, str]]:
    """Each job's code, how often one Python repeats it, and its target."""
    drive = "kp.Scenario(motion='velocity', route='drive')"
    jobs = {
        "simulate": ("kp.simulate()", 9, _LIMIT),
        "solve": ("kp.solve(run)", 9, _LIMIT),
        "solve, fixed": ("kp.solve(run, True)", 5, _LIMIT),
        "solve, weighted": ("kp.solve(run, 'weighted')", 5, _LIMIT),
        "a drive": (f"kp.solve(kp.simulate({drive}))", 5, _LIMIT),
        "1000 runs": ("kp.monte_carlo(kp.Scenario(), 1000)", 2, _LIMIT),
        "waits, 24 starts": ("kp.waits(kp.Scenario(duration_s=900), progress=False)", 3, _LIMIT),
        "two hours at 1 Hz": ("kp.solve(kp.simulate(kp.Scenario(duration_s=7200)))", 1, _LIMIT),
        "kepler-ppp figures": (f"command('figures', '--out', {out!r})", 1, _LIMIT),
    }
    if data:
        given = json.loads((data / "sets.json").read_text())["ESBC"]
        given.pop("known_position_m")
        files = {kind: [str(data.resolve() / p) for p in paths] for kind, paths in given.items()}
        words = [path for paths in files.values() for path in paths]
        jobs |= {
            "load, ESBC's day": (f"kp.load(**{files!r}, system='GE')", 1, _LIMIT),
            "kepler-ppp solve, ESBC's day": (
                f"command('solve', '--out', {out!r}, *{words})",
                1,
                _LIMIT,
            ),
        }
    return jobs


def unpack_release(folder: str, release: str = RELEASE) -> None:
    archive = subprocess.check_output(["git", "archive", release])
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)


def run(data: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(folder)
        for name, (job, repeats, target) in _jobs(data, f"{folder}/out").items():
            command = [sys.executable, "-c", _PROGRAM.format(job=job, repeats=repeats)]
            times_s = [float(subprocess.check_output(command, cwd=at)) for at in 2 * [folder, "."]]
            then_s, now_s = min(times_s[::2]), min(times_s[1::2])
            report(name, f"{now_s:.2f} s, {now_s / then_s:.2f} times the release's", target)

        four = "{a: {}, b: {phase_noise_m: 0.01}, c: {multipath_m: 0.1}, d: {start_s: 7200}}"
        times_s = []
        for words in [], ["-p", "cases", four]:
            job = f"command('figures', '--out', {folder + '/out'!r}, *{words})"
            command = [sys.executable, "-c", _PROGRAM.format(job=job, repeats=2)]
            times_s.append(float(subprocess.check_output(command)))
        one_s, four_s = times_s
        report("figures of four cases", f"{four_s / one_s:.2f} times those of one", "3 at most")
