"""Downloads the examples: an hour of WTZZ, a day of ESBC, a drive, products, and antennas."""

from pathlib import Path
from typing import Any, NamedTuple

from kepler_support.core import checks
from kepler_support.core.files import FilePath
from kepler_support.receiver.download import file_cache

MARKERS_M = {  # on 2020-06-25
    "WTZZ": (4075579.177, 931853.378, 4801569.191),  # IGS weekly solution, IGb14
    "ESBC": (3582104.766, 532590.179, 5232755.139),  # published ITRF2014, carried to the day
}
STATIONS = (*MARKERS_M, "SEPT")
_EARLIER_ANTENNAS = "igs20.atx"  # what folders of the first release hold


class SampleFile(NamedTuple):
    argument: str  # of `load`
    url: str
    sha256: str | None
    stations: tuple[str, ...] = ("WTZZ", "ESBC")


_SIDEREON = (
    "https://raw.githubusercontent.com/neilberkman/sidereon/"
    "d1e864abfea030cdff81bb7236246e250360e9d9/crates/sidereon-core/tests/fixtures"
)
_NAV_SOLUTIONS = "https://raw.githubusercontent.com/nav-solutions/data"
_ORBITS = f"{_NAV_SOLUTIONS}/ffdbf9428ce9221a8eb36a9429313518d1742193/SP3/C"
_DAY = f"{_NAV_SOLUTIONS}/2901dcf7a79855c49c0ec9766b0e24a5103badfa"
_CSSRLIB = "https://raw.githubusercontent.com/hirokawa/cssrlib-data"
_CODE = f"{_CSSRLIB}/045af15473f35b6b5b786a1fad0a3aa6b72aad5b/data/COD0MGXFIN_20212650000_01D"
SOURCES = {
    file_cache.file_name(source.url): source
    for source in (
        SampleFile(
            "observations",
            f"{_SIDEREON}/obs/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx",
            "8ffeea547a2f588cdacae418610259f17af97cc18d2c1557251c48e36fcde736",
            ("WTZZ",),
        ),
        SampleFile(
            "observations",
            f"{_DAY}/CRNX/V3/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
            "f1b689715e2b5e71b42196a9c8941d5a8826a161dca6c6e8fc509979268df382",
            ("ESBC",),
        ),
        SampleFile(
            "orbits",
            f"{_ORBITS}/GRG0MGXFIN_20201760000_01D_15M_ORB.SP3.gz",
            "1787c5922d54c38bff1fae2e9c9a32fd8bb401419d0643cf0dbe934d9a720cc7",
        ),
        SampleFile(
            "orbits",
            f"{_ORBITS}/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
            "37aca82b5843e2843b5708fb6fbd1181698ef296fad7555ff27a83aa285c438b",
        ),
        SampleFile(
            "clocks",
            f"{_DAY}/CLK/V3/GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz",
            "fcd4b6f8d1461d6d76789dabe16cf799a1daa9c7fb046ba0ae3c580f9639eb80",
        ),
        # The IGS revises this file under the same name, so it has no fixed checksum.
        SampleFile(
            "antennas", "https://files.igs.org/pub/station/general/igs14.atx", None, STATIONS
        ),
        SampleFile(
            "observations",
            f"{_CSSRLIB}/3358afa46847a9848330896ee228f04c4419800c/data/doy2021-265/SEPT265G.21O",
            "22a0a400db2804cbc368dc56f86783e034d4e5c39aaffe5c340efff43e5c317f",
            ("SEPT",),
        ),
        SampleFile(
            "orbits",
            f"{_CODE}_05M_ORB.SP3",
            "906bda042649a72d95f09e70223697af2481b0d41dfa6ada741856d53c1bec96",
            ("SEPT",),
        ),
        SampleFile(
            "biases",
            f"{_CODE}_01D_OSB.BIA",
            "48edf6ec734c2cbc896fb51e7fe9ae235068c6bb5f66292ecd187ba587086062",
            ("SEPT",),
        ),
    )
}


def download(folder: FilePath | None = None) -> Path:
    """Fetch what is missing or damaged."""
    target = file_cache.cache_folder(folder)
    for source in SOURCES.values():
        file_cache.fetch(source.url, target, source.argument, source.sha256)
    return target


def sample_files(folder: FilePath | None = None, station: str = "WTZZ") -> dict[str, Any] | None:
    """Returns the arguments of `load` for what `kepler-ppp sample` downloaded; None before that.

    folder: where that went, if not to `KEPLER_PPP_SAMPLE` or your cache folder.
    station: "WTZZ" for an hour in Wettzell, "ESBC" for a day in Esbjerg, or "SEPT" for a drive.
    """
    checks.choice("station", station, STATIONS)
    target = file_cache.cache_folder(folder)
    found: dict[str, list[Path]] = {}
    for name, source in SOURCES.items():
        if station in source.stations:
            found.setdefault(source.argument, []).append(target / name)
    if not found["antennas"][0].is_file():
        found["antennas"] = [target / _EARLIER_ANTENNAS]
    if not all(path.is_file() for paths in found.values() for path in paths):
        return None
    return {"known_position_m": MARKERS_M.get(station), **found}
