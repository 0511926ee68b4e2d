"""Names and downloads the published products for the days that were observed."""

import time
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from kepler_support.models import timescale
from kepler_support.models.orbits import POLYNOMIAL_NODES
from kepler_support.models.tables import REACH_S
from kepler_support.receiver.download import file_cache
from kepler_support.receiver.download.file_cache import FetchError, MissingError, file_name

ADDRESSES = {
    "CODE": "https://www.aiub.unibe.ch/download/CODE_MGEX/CODE",
    "CODE-rapid": "https://www.aiub.unibe.ch/download/CODE",
    "Wuhan": "ftp://igs.gnsswhu.cn/pub/whu/phasebias",
    "IGS": "https://files.igs.org/pub/station/general",
}
MAX_DAYS = 31
_FINAL = "CODE"
_RAPID = {"CODE-rapid": "CODE", "Wuhan": "Wuhan University"}  # HTTPS first, as FTP is often blocked
_LAST_M14_DAY = date(2021, 5, 2)  # MJD 59336
_IGS20_START = date(2022, 11, 27)  # GPS week 2238, which also brought CODE's long names
_ASK_AGAIN_S = 3600.0  # for a file that one can do without

_LONG_NAMES = {
    "orbits": "05M_ORB.SP3.gz",
    "clocks": "30S_CLK.CLK.gz",
    "biases": "01D_OSB.BIA.gz",
}
_SHORT_NAMES = {"orbits": "EPH.Z", "clocks": "CLK.Z", "biases": "BIA.Z"}
_WUHAN_FOLDERS = {"orbits": "orbit", "clocks": "clock", "biases": "bias"}
_WUHAN_OTHER_NAMES = {"orbits": ["01M_ORB.SP3.gz"], "clocks": [], "biases": ["01D_ABS.BIA.gz"]}

_ORBIT_MARGIN_S = POLYNOMIAL_NODES / 2 * 300
_MARGINS_S = {  # how far a product is read before the first observation, and after the last
    "orbits": (_ORBIT_MARGIN_S, _ORBIT_MARGIN_S),
    "clocks": (0.0, 30 - REACH_S),
    "biases": (0.0, 0.0),
}


class _Product(NamedTuple):
    day: date
    argument: str  # of `load`


def advice(first_gps_s: float, last_gps_s: float) -> str:
    """Which files these observations need, and where they are published."""
    days = _observed(first_gps_s, last_gps_s)
    day, last = days[0], days[-1]

    def listed(source: str) -> Iterator[str]:
        return (f"  {kind:9}{_urls(source, _Product(day, kind))[0]}" for kind in _LONG_NAMES)

    lines = [
        f"Observations of {day} need that day's orbits, clocks and biases, all of one solution.",
        "CODE publishes its final products about two weeks later:",
        *listed(_FINAL),
    ]
    for source in _rapid_sources(days):
        lines += [f"For more recent days, {_RAPID[source]} has rapid ones:", *listed(source)]
    if last > day:
        orbits = file_name(_urls(_FINAL, _Product(last, "orbits"))[0])
        lines.append(f"The same is needed for each day up to {last} ({orbits} and so on).")
    if near := [str(p.day) for p in _neighbours(first_gps_s, last_gps_s) if p.argument == "orbits"]:
        lines.append(f"Near midnight, the orbits of {' and '.join(near)} help too.")
    lines += ["The antenna model of that time:", f"  antennas {_igs_antennas(days)}"]
    if own := _code_antennas(days):
        lines += ["CODE's products take its own instead:", f"  antennas {own}"]
    return "\n".join(lines)


def download(
    first_gps_s: float,
    last_gps_s: float,
    *,
    products: bool = True,
    antennas: bool = True,
    for_code_mgex: bool = False,
) -> dict[str, list[Path]]:
    """Arguments of `load`: one solution's orbits, clocks and biases, and the antennas that fit.

    Without `products`, `for_code_mgex` says that those at hand are CODE's multi-GNSS ones.
    """
    days = _observed(first_gps_s, last_gps_s)
    span = f"{days[0]} to {days[-1]}" if len(days) > 1 else str(days[0])
    if days[-1] > _today():
        raise ValueError(
            f"the observations of {span} reach into the future, for which nothing is published;"
            " check their dates and this computer's clock"
        )
    if len(days) > MAX_DAYS:
        raise ValueError(
            f"the observations of {span} span {len(days)} days, and products are downloaded for"
            f" at most {MAX_DAYS}: give fewer files at a time"
        )
    folder = file_cache.cache_folder() / "products"
    found: dict[str, list[Path]] = {}
    if products:
        source, paths = _from_one_source(days, folder, span)
        for_code_mgex = source == _FINAL
        for product in _neighbours(first_gps_s, last_gps_s):
            if path := _if_published(_urls(source, product), folder, product.argument):
                paths[product] = path
        for product in sorted(paths):
            found.setdefault(product.argument, []).append(paths[product])
    if antennas:
        found["antennas"] = [_fitting_antennas(days, folder, for_code_mgex)]
    return found


def _today() -> date:
    return datetime.now(UTC).date()


def _days(first_gps_s: float, last_gps_s: float) -> list[date]:
    first, last = (timescale.calendar(gps_s).date() for gps_s in (first_gps_s, last_gps_s))
    return [first + timedelta(days) for days in range((last - first).days + 1)]


def _observed(first_gps_s: float, last_gps_s: float) -> list[date]:
    """The days that were observed. A closing epoch at 24:00 does not add another."""
    if not first_gps_s <= last_gps_s:
        raise ValueError("the last observation must not come before the first")
    return _days(first_gps_s, max(first_gps_s, last_gps_s - REACH_S))


def _neighbours(first_gps_s: float, last_gps_s: float) -> Iterator[_Product]:
    """The products that help near midnight, of days that are over and in the same frame."""
    observed = _observed(first_gps_s, last_gps_s)
    models = {_antenna_model(day) for day in observed}
    for argument, (before_s, after_s) in _MARGINS_S.items():
        for day in _days(first_gps_s - before_s, last_gps_s + after_s):
            if day not in observed and day < _today() and _antenna_model(day) in models:
                yield _Product(day, argument)


def _rapid_sources(days: Sequence[date]) -> list[str]:
    """The sources of rapid products for these days. CODE's are known by their long names only."""
    return [source for source in _RAPID if source != "CODE-rapid" or days[0] >= _IGS20_START]


def _urls(source: str, product: _Product) -> list[str]:
    """Where the product may be, the usual name first."""
    day, argument = product
    year, stamp = f"{ADDRESSES[source]}/{day:%Y}", f"{day:%Y%j}0000_01D"
    if source == "CODE-rapid":
        end = _LONG_NAMES[argument].removesuffix(".gz")
        return [f"{ADDRESSES[source]}/COD0OPSRAP_{stamp}_{end}"]
    if source == "Wuhan":
        ends = [_LONG_NAMES[argument], *_WUHAN_OTHER_NAMES[argument]]
        return [f"{year}/{_WUHAN_FOLDERS[argument]}/WUM0MGXRAP_{stamp}_{end}" for end in ends]
    if day >= _IGS20_START:
        return [f"{year}/COD0MGXFIN_{stamp}_{_LONG_NAMES[argument]}"]
    week, weekday = divmod((day - timescale.GPS_EPOCH.date()).days, 7)
    return [f"{year}/COM{week:04d}{weekday}.{_SHORT_NAMES[argument]}"]


def _antenna_model(day: date) -> str:
    return "igs20" if day >= _IGS20_START else "igs14"


def _igs_antennas(days: Sequence[date]) -> str:
    return f"{ADDRESSES['IGS']}/{_antenna_model(days[len(days) // 2])}.atx"


def _code_antennas(days: Sequence[date]) -> str | None:
    """The address of CODE's own antenna model, which its multi-GNSS products took before igs20."""
    day = days[len(days) // 2]
    if day >= _IGS20_START:
        return None
    return f"{ADDRESSES[_FINAL]}/{'M14' if day <= _LAST_M14_DAY else 'M20'}.ATX"


def _cached(urls: Sequence[str], folder: Path) -> list[str]:
    return [url for url in urls if (folder / file_name(url)).is_file()]


def _from_one_source(
    days: Sequence[date], folder: Path, span: str
) -> tuple[str, dict[_Product, Path]]:
    """Fetch the final products, or else one source's rapid ones, of which a cached set is first."""
    # The latest day and the smallest file come first, so that a gap is found at little cost.
    needed = [_Product(day, kind) for day in reversed(days) for kind in reversed(_LONG_NAMES)]
    rapid = _rapid_sources(days)
    rapid.sort(key=lambda source: not all(_cached(_urls(source, p), folder) for p in needed))
    faults = []
    for source in _FINAL, *rapid:
        try:
            return source, {p: _fetch_any(_urls(source, p), folder, p.argument) for p in needed}
        except FetchError as error:
            faults.append(error)
    late = (_today() - days[-1]).days < 4 and any(isinstance(f, MissingError) for f in faults)
    raise ValueError(
        f"no centre's products for {span} could be had: {'; '.join(map(str, faults))}"
        + ("; rapid products take a day or two, so try again later" if late else "")
    )


def _fetch_any(urls: Sequence[str], folder: Path, argument: str) -> Path:
    missing = []
    for url in _cached(urls, folder) or urls:
        try:
            return file_cache.fetch(url, folder, argument)
        except MissingError as error:
            missing.append(error)
    raise missing[0]


def _failure_mark(url: str, folder: Path) -> Path:
    return folder / f".{file_name(url)}.failed"


def _failed_lately(url: str, folder: Path) -> bool:
    mark = _failure_mark(url, folder)
    return mark.exists() and time.time() - mark.stat().st_mtime < _ASK_AGAIN_S


def _if_published(urls: Sequence[str], folder: Path, argument: str) -> Path | None:
    if not _cached(urls, folder) and _failed_lately(urls[0], folder):
        return None
    try:
        return _fetch_any(urls, folder, argument)
    except FetchError as error:
        file_cache.tell(f"Going on without a neighbouring day: {error}")
        _failure_mark(urls[0], folder).touch()
        return None


def _fitting_antennas(days: Sequence[date], folder: Path, for_code_mgex: bool) -> Path:
    if for_code_mgex and (own := _code_antennas(days)):
        try:
            return _current_antennas(own, days, folder)
        except FetchError as error:
            file_cache.tell(f"Going on with the IGS's antennas: {error}")
    return _current_antennas(_igs_antennas(days), days, folder)


def antenna_misfit(first_gps_s: float, last_gps_s: float, path: Path) -> str:
    """A warning, if this downloaded file is not the one for CODE's multi-GNSS products."""
    own = _code_antennas(_observed(first_gps_s, last_gps_s))
    if not own or file_name(own) == path.name:
        return ""
    return f"CODE's products go with {own}, which could not be had, so {path.name} stands in"


def _current_antennas(url: str, days: Sequence[date], folder: Path) -> Path:
    """Fetch the antennas, anew if the copy predates the observations and may lack a satellite."""
    path = file_cache.fetch(url, folder, "antennas")
    copied = datetime.fromtimestamp(path.stat().st_mtime, UTC).date()
    if copied < days[-1] and not _failed_lately(url, folder):
        try:
            file_cache.renew(url, folder, "antennas")
        except FetchError as error:
            file_cache.tell(f"Going on with the antennas of {copied}: {error}")
            _failure_mark(url, folder).touch()
    return path
