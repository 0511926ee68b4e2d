"""Every way from the laboratory to `receiver`, which is imported only when one is taken."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from kepler_support.core import checks
from kepler_support.core.constants import ELEVATION_MASK_DEG
from kepler_support.core.files import FilePath, Paths
from kepler_support.core.notes import texts
from kepler_support.models.tables import Series
from kepler_support.records.measurements import Measurements

if TYPE_CHECKING:
    from kepler_support.receiver.checking.faults import Run
    from kepler_support.results.records import Solution


def load(
    observations: Paths,
    orbits: Paths,
    clocks: Paths = None,
    antennas: Paths = None,
    biases: Paths = None,
    system: str = "E",
    bands: Sequence[str] | None = None,
    *,
    loading: Paths = None,
    known_position_m: ArrayLike | None = None,
    elevation_mask_deg: float = ELEVATION_MASK_DEG,
    assume: Mapping[str, Any] | None = None,
    antenna: str | None = None,
    antenna_height_m: float | None = None,
) -> Measurements:
    """Read a real receiver's files. Returns `Measurements`, for `solve` or `twin`.

    observations, orbits, clocks, antennas, biases: RINEX, SP3, RINEX clock, ANTEX and Bias-SINEX
        files. Each is one path, a wildcard or a list, and may be packed.
    system: "E" for Galileo, "G" for GPS, or "GE" for both.
    bands: two or more of each system; by default all that are there.
    loading: a BLQ file of ocean loading, for this site or as a catalogue.
    known_position_m: the marker in ECEF. It gives the solution its errors, and does not steer it.
    elevation_mask_deg: satellites below it are left out.
    assume: noise levels to replace the defaults for real receivers, as in `solve`.
    antenna: its type and radome as in ANTEX, such as "TRM57971.00 NONE", in place of the header's.
    antenna_height_m: of its reference point above the marker, in place of the header's.

    Whatever is left out or guessed is a `DataWarning`, and is kept in the result's `notes`.
    """
    from kepler_support.receiver.loading import assembling

    return assembling.load(
        observations, orbits, clocks, antennas, biases, system, bands,
        loading, known_position_m, elevation_mask_deg, assume, antenna, antenna_height_m,
    )  # fmt: skip


def write_files(measurements: Measurements, folder: FilePath) -> dict[str, Any]:
    """Write simulated `measurements` into a `folder`, as RINEX, SP3, clocks, ANTEX and biases.

    Returns the arguments of `load` as a dict. Its `assume` holds the scenario's noise levels, for
    which the files have no place. A navigation file, `simulated.nav`, serves other software.
    """
    from kepler_support.receiver import simulated_files

    checks.instance("measurements", measurements, Measurements)
    return simulated_files.write_files(measurements, folder)


def sample_files(folder: FilePath | None = None, station: str = "WTZZ") -> dict[str, Any] | None:
    """Returns the arguments of `load` for what `kepler-ppp sample` downloaded; None before that.

    folder: where that went, if not to `KEPLER_PPP_SAMPLE` or your cache folder.
    station: "WTZZ" for an hour in Wettzell, "ESBC" for a day in Esbjerg, or "SEPT" for a drive.
    """
    from kepler_support.receiver.download import sample

    return sample.sample_files(folder, station)


def download_sample(folder: Path | None) -> Path:
    """`kepler-ppp sample`."""
    from kepler_support.receiver.download import sample

    return sample.download(folder)


def sp3_positions(path: FilePath, systems: str) -> tuple[dict[str, Series], tuple[str, ...]]:
    """The orbits of a `Scenario` that names an SP3 file, and the notes on that file."""
    from kepler_support.receiver.formats.sp3 import read_sp3

    orbits, notes = read_sp3(path, systems)
    return orbits.positions_m, texts(notes)


def solve_and_check(run: "Run", measurements: Measurements, fix: bool | str) -> "Solution":
    """A real receiver's run, repeated with another model if this one does not fit."""
    from kepler_support.receiver.checking.judging import judged

    return judged(run, measurements, fix)


def solve_command(solve: Callable[..., "Solution"], *options: Any) -> None:
    """`kepler-ppp solve`."""
    from kepler_support.receiver.report import running

    running.run(solve, *options)
