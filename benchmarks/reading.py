"""How the readers' time grows with their input, be it sound or damaged."""

import random
import tempfile
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import hatanaka

from benchmarks.timing import best_times_s, report
from kepler_support.core.notes import Note
from kepler_support.formats.antex import read_antex
from kepler_support.formats.bias_sinex import read_bias_files
from kepler_support.formats.blq import read_blq
from kepler_support.formats.rinex_clock import read_clock_files
from kepler_support.formats.rinex_observations import read_observations
from kepler_support.formats.rinex_writer import labelled
from kepler_support.formats.sp3 import read_sp3_files

SATELLITES = [f"E{number:02d}" for number in range(1, 25)]
SIGNALS = ["C1", "L1", "C5", "L5", "C7", "L7"]
FLAW_EVERY = 200  # lines


def times(days: int, step_s: int) -> list[datetime]:
    return [datetime(2020, 6, 1) + timedelta(seconds=s) for s in range(0, 86_400 * days, step_s)]


def observations(days: int, old: bool = False) -> Iterator[str]:
    yield labelled(f"{2.11 if old else 3.04:9.2f}{'':11}OBSERVATION DATA", "RINEX VERSION / TYPE")
    if old:
        yield labelled("     6    " + "    ".join(SIGNALS), "# / TYPES OF OBSERV")
    else:
        yield labelled("E    6 " + "X ".join(SIGNALS) + "X", "SYS / # / OBS TYPES")
    yield labelled("", "END OF HEADER")
    seen = SATELLITES[:10]
    for e, when in enumerate(times(days, 30)):
        stamp = f"{when:%m %d %H %M %S}.0000000  0 10"
        yield f" {when:%y} {stamp}{''.join(seen)}" if old else f"> {when:%Y} {stamp}"
        for k, name in enumerate(seen):
            field = f"{2e7 + 1e5 * k + 9 * e + e * k % 97 / 97:14.3f} 7"
            yield from [5 * field, field] if old else [name + 6 * field]


def compact(days: int) -> Iterator[str]:
    """The differences start anew every ten epochs, or the first lost line would end the file."""
    plain = "\n".join([*observations(days), ""])
    yield from hatanaka.rnx2crx(plain, reinit_every_nth=10).splitlines()


def orbits(days: int) -> Iterator[str]:
    yield f"#dP2020  6  1  0  0  0.00000000{288 * days:8d} ORBIT IGb14 FIT  SIM"
    yield "+   24"
    for e, when in enumerate(times(days, 300)):
        yield f"*  {when:%Y %m %d %H %M %S}.00000000"
        yield from (f"P{name}" + 4 * f"{15_000 + e:14.6f}" for name in SATELLITES)
    yield "EOF"


def clocks(days: int) -> Iterator[str]:
    yield labelled(f"     3.00{'':11}CLOCK DATA", "RINEX VERSION / TYPE")
    yield labelled("", "END OF HEADER")
    for e, when in enumerate(times(days, 30)):
        record = f"  {when:%Y %m %d %H %M %S}.000000  1   {1e-4 + 1e-9 * e:19.12E}"
        yield from (f"AS {name}{record}" for name in SATELLITES)


def antennas(size: int) -> Iterator[str]:
    yield labelled("     1.4            M", "ANTEX VERSION / SYST")
    yield labelled("", "END OF HEADER")
    for number in range(50 * size):
        yield labelled("", "START OF ANTENNA")
        yield labelled(f"MODEL{number}", "TYPE / SERIAL NO")
        yield labelled("     0.0  90.0   5.0", "ZEN1 / ZEN2 / DZEN")
        for frequency in "   E01", "   E05":
            yield labelled(frequency, "START OF FREQUENCY")
            yield labelled(3 * "     10.00", "NORTH / EAST / UP")
            for azimuth in "NOAZI", *map(float, range(0, 361, 10)):
                yield f"{azimuth:>8}" + 19 * "   -1.25"
            yield labelled(frequency, "END OF FREQUENCY")
        yield labelled("", "END OF ANTENNA")


def biases(days: int) -> Iterator[str]:
    yield from ["%=BIA 1.00 SIM 2020:153:00000", "+BIAS/SOLUTION"]
    for when in times(days, 7200):
        span = f"{when:%Y:%j}:{3600 * when.hour:05d} {when:%Y:%j}:{3600 * when.hour + 7200:05d}"
        for name in SATELLITES:
            yield from (f" OSB{name:>10}{s:>13}X{span:>36} ns   {1.5:21.4f}" for s in SIGNALS)
    yield from ["-BIAS/SOLUTION", "%=ENDBIA"]


def loading(size: int) -> Iterator[str]:
    for number in range(500 * size):
        yield from [f"  S{number}", "$$ lon/lat:   10.0000   50.0000    10.000"]
        yield from 3 * [" " + 11 * " .00352"] + 3 * [" " + 11 * "  -64.7"]


def damaged(lines: list[str]) -> Iterator[str]:
    """Lines are lost, doubled, zeroed, garbled, or preceded by a stray one."""
    rng = random.Random(0)
    for i, line in enumerate(lines, 1):
        if i % FLAW_EVERY:
            yield line
        else:
            garbled = f"{line[:12]}~{line[13:]}"
            yield from rng.choice([[], [line, line], ["\0" * 60], [garbled], ["$GPGGA,?", line]])


_observations = partial(read_observations, systems="E")
READERS: dict[
    str, tuple[Callable[[int], Iterator[str]], Callable[[Path], tuple[object, list[Note]]]]
] = {
    "RINEX 3, a day at 30 s": (observations, _observations),
    "RINEX 2, a day at 30 s": (partial(observations, old=True), _observations),
    "Hatanaka, a day at 30 s": (compact, _observations),
    "SP3, a day at 5 min": (orbits, partial(read_sp3_files, systems="E")),
    "clocks, a day at 30 s": (clocks, partial(read_clock_files, systems="E")),
    "ANTEX, 50 antennas": (antennas, partial(read_antex, wanted=bool)),
    "Bias-SINEX, 1728 biases": (biases, partial(read_bias_files, systems="E")),
    "BLQ, 500 sites": (loading, read_blq),
}


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        usual, tenfold = Path(folder, "usual"), Path(folder, "tenfold")
        for title, (make, read) in READERS.items():
            contents = {usual: list(make(1)), tenfold: list(make(10))}
            for label, change in (title, iter), ("  damaged", damaged):
                for path, lines in contents.items():
                    path.write_text("\n".join([*change(lines), ""]))
                    if change is iter:
                        _, notes = read(path)
                        assert not notes, notes
                # Ten readings of the usual file last as long as one of the other, so that neither
                # is luckier on a shared machine.
                ten_s, long_s = best_times_s(
                    lambda read=read: [read(usual) for _ in range(10)],
                    partial(read, tenfold),
                    repeats=2,
                )
                result = f"{100 * ten_s:.0f} ms; tenfold: {10 * long_s / ten_s:.1f} times that"
                report(label, result, "12 at most")
