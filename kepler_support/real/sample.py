"""Downloads the WTZZ example: an hour of observations, the day's products, and antennas."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from kepler_support.files import FilePath

FOLDER_VARIABLE = "KEPLER_PPP_SAMPLE"
MARKER_M = (4075579.177, 931853.378, 4801569.191)  # WTZZ on 2020-06-25: IGS weekly solution, IGb14


class Source(NamedTuple):
    argument: str  # of `load`
    url: str
    sha256: str | None


_SIDEREON = (
    "https://raw.githubusercontent.com/neilberkman/sidereon/"
    "d1e864abfea030cdff81bb7236246e250360e9d9/crates/sidereon-core/tests/fixtures"
)
_NAV_SOLUTIONS = "https://raw.githubusercontent.com/nav-solutions/data"
_ORBITS = f"{_NAV_SOLUTIONS}/ffdbf9428ce9221a8eb36a9429313518d1742193/SP3/C"
_CLOCKS = f"{_NAV_SOLUTIONS}/2901dcf7a79855c49c0ec9766b0e24a5103badfa/CLK/V3"
SOURCES = {
    source.url.rsplit("/", 1)[1]: source
    for source in (
        Source(
            "observations",
            f"{_SIDEREON}/obs/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx",
            "8ffeea547a2f588cdacae418610259f17af97cc18d2c1557251c48e36fcde736",
        ),
        Source(
            "orbits",
            f"{_ORBITS}/GRG0MGXFIN_20201760000_01D_15M_ORB.SP3.gz",
            "1787c5922d54c38bff1fae2e9c9a32fd8bb401419d0643cf0dbe934d9a720cc7",
        ),
        Source(
            "orbits",
            f"{_ORBITS}/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
            "37aca82b5843e2843b5708fb6fbd1181698ef296fad7555ff27a83aa285c438b",
        ),
        Source(
            "clocks",
            f"{_CLOCKS}/GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz",
            "fcd4b6f8d1461d6d76789dabe16cf799a1daa9c7fb046ba0ae3c580f9639eb80",
        ),
        # The IGS keeps adding antennas to this file, so it has no fixed checksum.
        Source("antennas", "https://files.igs.org/pub/station/general/igs20.atx", None),
    )
}


def _folder(folder: FilePath | None) -> Path:
    import pooch

    return Path(
        folder or os.environ.get(FOLDER_VARIABLE) or pooch.os_cache("kepler-ppp")
    ).expanduser()


def download(folder: FilePath | None = None, sources: Mapping[str, Source] = SOURCES) -> Path:
    """Fetch what is missing or damaged. A file takes its name only once it is whole."""
    import pooch

    target = _folder(folder)
    pooch.get_logger().setLevel("WARNING")
    for name, source in sources.items():
        try:
            pooch.retrieve(source.url, source.sha256, name, target, downloader=_fetch)
        except (OSError, ValueError) as error:
            cause = str(error).split(". ")[0][:200]
            raise ValueError(f"{name} could not be downloaded from {source.url}: {cause}") from None
    return target


def _fetch(url: str, path: str, _: Any) -> None:
    import pooch

    print(f"Downloading {url}", flush=True)
    pooch.HTTPDownloader(progressbar=True, timeout=30)(url, path, None)
    with open(path, "rb") as file:
        if file.read(200).lstrip().startswith(b"<"):
            raise ValueError("the server sent a web page in its place")


def sample_files(folder: FilePath | None = None) -> dict[str, Any] | None:
    """The arguments of `load` for what `kepler-ppp sample` has downloaded; None before that."""
    paths = {name: _folder(folder) / name for name in SOURCES}
    if not all(path.is_file() for path in paths.values()):
        return None
    found: dict[str, Any] = {"known_position_m": MARKER_M}
    for name, source in SOURCES.items():
        found.setdefault(source.argument, []).append(paths[name])
    return found
