"""Chooses among centres, and among each one's solutions: final, rapid, ultra-rapid, multi-GNSS.

The clocks and biases of one solution fit only its own orbits, so two never serve the same epoch.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from kepler_support.core.constants import LIGHT_SPEED_M_S, Array
from kepler_support.core.files import FilePath
from kepler_support.core.notes import Note
from kepler_support.formats.bias_sinex import BiasFile
from kepler_support.formats.product_labels import (
    FINAL,
    MULTI_GNSS,
    RAPID,
    ULTRA_RAPID,
    Line,
)
from kepler_support.formats.rinex_clock import Clocks
from kepler_support.formats.sp3 import Sp3
from kepler_support.models.tables import REACH_S, Series

# Headers spell one centre in several ways. Others go by their first three letters.
_CENTRES = {
    "CODE": ("COD", "COM", "COF", "COR", "COU", "AIU"),
    "CNES/CLS": ("GRG", "GRM"),
    "Wuhan University": ("WUM", "WHU"),
    "GFZ": ("GBM", "GBU", "GFM", "GFR", "GFU"),
    "ESA": ("ESO", "ESM", "ESR", "ESU"),
    "NRCan": ("EMR", "EMU", "NRC"),
    "IGS": ("IGR", "IGU", "IGV"),
}
_WORST_FIRST = (ULTRA_RAPID, "", RAPID, FINAL)
_WHOLE = 0.98  # of the epochs; a day's file may end a quarter of an hour before midnight
_SAME_M = 0.003  # copies of one solution differ by their rounding
FOR_EVER_S = 1e10  # stands for the open end of a bias


def centre_of(spelling: str) -> str:
    letters = spelling.strip().upper()[:3]
    return next((name for name, known in _CENTRES.items() if letters in known), letters)


@dataclass(frozen=True, eq=False)
class Product:
    """A file's content, or that of one among several files that were joined."""

    path: FilePath
    kind: str  # "orbits", "clocks" or "biases"
    content: Sp3 | Clocks | BiasFile

    @property
    def centre(self) -> str:
        return centre_of(self.content.origin.centre)

    @property
    def line(self) -> Line:
        return self.content.origin.line

    @cached_property
    def integers(self) -> bool:
        """Whether it has phase biases."""
        if isinstance(self.content, BiasFile):
            return any(bias.signal[0] == "L" for bias in self.content.biases)
        return isinstance(self.content, Clocks) and bool(self.content.wide_lanes)

    @cached_property
    def table(self) -> Mapping[str, Series]:
        """By satellite. A bias stands at the start and the end of its time."""
        if isinstance(self.content, Sp3):
            return self.content.positions_m
        if isinstance(self.content, Clocks):
            return self.content.clocks_s
        rows: dict[str, list[tuple[float, float]]] = {}
        for bias in self.content.biases:
            own = rows.setdefault(f"{bias.satellite} {bias.signal} {bias.other}", [])
            own += [(bias.start_gps_s, bias.value_m), (bias.end_gps_s, bias.value_m)]
        columns = {name: np.clip(own, -FOR_EVER_S, FOR_EVER_S).T for name, own in rows.items()}
        return {name: Series.of(own[0], own[1], np.inf) for name, own in columns.items()}

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """From infinity to its negative, if the file holds nothing of the wanted systems."""
        return (
            min((series.gps_s[0] for series in self.table.values()), default=np.inf),
            max((series.gps_s[-1] for series in self.table.values()), default=-np.inf),
        )

    def spans(self, gps_s: Array) -> Array:
        return np.asarray((self.span_s[0] <= gps_s) & (gps_s < self.span_s[1]))


class _Merits(NamedTuple):
    """What speaks for a set of products. Shares are of the observations' epochs."""

    served_share: float  # with orbits and clocks, without gaps
    orbit_share: float
    clock_share: float
    systems: int
    labelled_alike: bool  # its orbits and its clock files
    integers: bool
    latency: int  # the worst that any is known to have; ultra-rapid is 0
    multi_gnss: bool
    files: int

    @classmethod
    def of(cls, members: Sequence[Product], gps_s: Array) -> Self:
        present = [product for product in members if product.spans(gps_s).any()]
        orbits, clocks = _of_kind(present, "orbits"), _of_kind(present, "clocks")
        latencies = [_WORST_FIRST.index(p.line.latency) for p in members if p.line.latency]
        return cls(
            float(_served(members, gps_s).mean()),
            cover(members, "orbits", gps_s),
            cover(members, "clocks", gps_s),
            len({satellite[0] for product in orbits for satellite in product.table}),
            bool({p.line for p in orbits} & {p.line for p in clocks}),
            any(product.integers for product in present),
            min(latencies, default=_WORST_FIRST.index("")),
            any(product.line.campaign == MULTI_GNSS for product in present),
            len(members),
        )

    def among_lines(self) -> tuple[float, ...]:
        """The key that ranks lines. They borrow no clocks, so own ones come before phase biases."""
        share = 1.0 if self.served_share > _WHOLE else round(self.served_share, 2)
        return (
            share, self.orbit_share > 0, self.latency > 0, self.systems, self.clock_share > 0,
            self.labelled_alike, self.integers, self.latency, self.multi_gnss, self.files,
        )  # fmt: skip

    def among_centres(self) -> tuple[float, ...]:
        """The key that ranks centres. They may borrow clocks, but need own biases for integers."""
        return (
            round(self.orbit_share, 1), self.latency > 0, self.integers,
            round(self.clock_share, 1), self.latency, self.clock_share,
        )  # fmt: skip


def cover(products: Sequence[Product], kind: str, gps_s: Array) -> float:
    """The share of the epochs that products of this kind span."""
    return float(np.any([p.spans(gps_s) for p in _of_kind(products, kind)], axis=0).mean())


def of_best_centre(
    found: Sequence[Product], gps_s: Array
) -> tuple[list[Product], dict[Product, Note]]:
    """The best centre's products, others' of a kind that it lacks, and why the rest are unused."""
    sets, unused = one_for_each_centre(found, gps_s)

    def merit(centre: str) -> tuple[float, ...]:
        return _Merits.of([p for p in sets if p.centre == centre], gps_s).among_centres()

    centres = sorted(sorted({product.centre for product in sets}), key=merit, reverse=True)
    for kind in "orbits", "clocks", "biases":
        offered = _of_kind(found, kind)
        useful = {p.centre for p in offered if p in sets and p.spans(gps_s).any()}
        best = next((centre for centre in centres if centre in useful), None)
        for product in offered:
            if product.centre != best and product.centre in useful:
                unused[product] = Note(f"those of {best} are used, and centres do not mix")
            elif product.centre != best:
                unused.setdefault(product, Note(f"its {kind} do not reach the observations"))
    return [product for product in found if product not in unused], unused


def one_for_each_centre(
    products: Sequence[Product], gps_s: Array
) -> tuple[list[Product], dict[Product, Note]]:
    """Those that serve, in the order given, and the reason for each of the others."""
    unused: dict[Product, Note] = {}
    for centre in dict.fromkeys(product.centre for product in products):
        own = [product for product in products if product.centre == centre]
        chosen = _best_sets(own, gps_s) if len({product.line for product in own}) > 1 else own
        serving = " and ".join(sorted({str(p.line) for p in chosen if p.spans(gps_s).any()}))
        for product in own:
            if product not in chosen and not _codes_stand_in(product, chosen):
                unused[product] = Note(
                    f"its {product.kind} are {product.line} ones, and do not mix with the"
                    f" {serving or 'other'} products of {centre or 'the same centre'}"
                )
        unused |= _rivals(chosen, gps_s)
    return [product for product in products if product not in unused], unused


def _codes_stand_in(product: Product, chosen: Sequence[Product]) -> bool:
    """Whether it has only code biases, which suit any solution, and the chosen set has none."""
    return product.kind == "biases" and not product.integers and not _of_kind(chosen, "biases")


def _best_sets(products: Sequence[Product], gps_s: Array) -> list[Product]:
    """The best set, and another for days that it does not serve."""
    best = _best_set(products, gps_s)
    served = _served(best, gps_s)
    if not served.any():  # the orbits stay, for the error to name them
        return best + [p for p in products if p.kind == "orbits" and p not in best]
    elsewhere = [p for p in products if p.spans(gps_s).any() and not _overlaps(p, gps_s[served])]
    if not _of_kind(best, "clocks"):  # a clock file would displace the orbits' clocks on all days
        elsewhere = [product for product in elsewhere if product.kind != "clocks"]
    if served.all() or not elsewhere:
        return best
    other = _best_sets(elsewhere, gps_s[~served])
    same_clocks = bool(_of_kind(other, "clocks")) == bool(_of_kind(best, "clocks"))
    if not same_clocks or np.count_nonzero(_served(other, gps_s[~served])) < 2:
        return best
    return [product for product in best if product not in elsewhere] + other


def _overlaps(product: Product, gps_s: Array) -> bool:
    """Whether it spans any of these epochs, beyond the midnight that two days' files share."""
    start_s, end_s = product.span_s
    return bool(np.any((start_s + REACH_S < gps_s) & (gps_s < end_s - REACH_S)))


def _best_set(products: Sequence[Product], gps_s: Array) -> list[Product]:
    """The products of the best line. A file that does not tell its line may be of any."""
    campaigns = sorted({product.line.campaign for product in products} | {""})
    sets = []
    for campaign, latency in itertools.product(campaigns, _WORST_FIRST):
        line = Line(campaign, latency)
        members = [product for product in products if product.line.filled_from(line) == line]
        if members and members not in sets:
            sets.append(members)
    return max(sets, key=lambda members: _merit(members, gps_s))


def _merit(members: Sequence[Product], gps_s: Array) -> tuple[float, ...]:
    """The key that ranks a set. Files that it would lose as rivals earn it nothing."""
    rivals = _rivals(members, gps_s)
    return _Merits.of([p for p in members if p not in rivals], gps_s).among_lines()


def _of_kind(products: Sequence[Product], kind: str) -> list[Product]:
    return [product for product in products if product.kind == kind]


def _served(members: Sequence[Product], gps_s: Array) -> Array:
    """The epochs that have orbits and clocks. Without a clock file, the orbits' own serve."""
    orbits = [p.content for p in members if isinstance(p.content, Sp3)]
    clocks = [p.table for p in _of_kind(members, "clocks") if p.spans(gps_s).any()]
    with_orbits = _covered([file.positions_m for file in orbits], gps_s)
    return np.asarray(with_orbits & _covered(clocks or [f.clocks_s for f in orbits], gps_s))


def _covered(tables: Sequence[Mapping[str, Series]], gps_s: Array) -> Array:
    """The epochs for which any satellite has values."""
    epochs = []
    for table in filter(None, tables):
        times_s = np.concatenate([series.gps_s for series in table.values()])
        interval_s = max(series.interval_s.max() for series in table.values())
        epochs.append(Series.of(times_s, times_s, interval_s))
    return Series.join(epochs).locate(gps_s)[0] if epochs else np.zeros(len(gps_s), bool)


def _rivals(products: Sequence[Product], gps_s: Array) -> dict[Product, Note]:
    """Files that contradict another, and so are of another solution whatever their labels say."""

    def surest_first(product: Product) -> tuple[bool, bool, int]:
        return not product.line.latency, not product.integers, -product.spans(gps_s).sum()

    kept: list[Product] = []
    rivals = {}
    for product in sorted(products, key=surest_first):
        alike = _of_kind(kept, product.kind)
        first = next((other for other in alike if _contradict(other, product)), None)
        spanned = np.any([other.spans(gps_s) for other in alike], axis=0)
        if first is None or (product.spans(gps_s) & ~spanned).any():
            kept.append(product)
            continue
        words = f"its {product.kind} differ from those of {first.path} for the same time"
        if first.line == product.line:
            rivals[product] = Note(f"{words}, and nothing tells which fit; give one", alarm=True)
        else:
            rivals[product] = Note(words)
    return rivals


def _contradict(one: Product, other: Product) -> bool:
    """Whether two files differ for much the same time. Successive ultra-rapid ones may do so."""
    (start_s, end_s), (other_start_s, other_end_s) = one.span_s, other.span_s
    shared_s = min(end_s, other_end_s) - max(start_s, other_start_s)
    if shared_s <= min(end_s - start_s, other_end_s - other_start_s) / 2:
        return False
    if one.line.latency == other.line.latency == ULTRA_RAPID and start_s != other_start_s:
        return False
    differences = []
    for name in one.table.keys() & other.table.keys():
        ours, theirs = one.table[name], other.table[name]
        _, i, j = np.intersect1d(ours.gps_s, theirs.gps_s, return_indices=True)
        differences.append(np.abs(ours.values[i] - theirs.values[j]).ravel())
    metres = np.concatenate([[], *differences]) * (LIGHT_SPEED_M_S if one.kind == "clocks" else 1)
    return bool(np.count_nonzero(metres > _SAME_M) > len(metres) / 10)
