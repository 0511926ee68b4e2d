"""Tells the given files apart by their content, and chooses the products that belong together."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from kepler_support.core.constants import SYSTEMS, Array
from kepler_support.core.files import FilePath, is_clutter, matching
from kepler_support.core.notes import Note
from kepler_support.formats import text_files, zip_archives
from kepler_support.formats.antex import read_antex
from kepler_support.formats.product_labels import MULTI_GNSS
from kepler_support.models import timescale
from kepler_support.receiver.download import archives
from kepler_support.receiver.loading import product_choice
from kepler_support.receiver.loading.product_choice import Product, cover, of_best_centre
from kepler_support.receiver.loading.product_files import ProductFiles, read, read_file
from kepler_support.receiver.loading.signals import ChosenSignals

MOST_FILES = 10_000
MOST_UNUSED = 8  # that the terminal lists
_NEAR_S = 3 * 3600.0  # a neighbouring day's orbits help this far
_FOREIGN = Note("it is no RINEX, SP3, ANTEX, Bias-SINEX or BLQ file")
_ALL_SYSTEMS = "".join(SYSTEMS)


class Inputs:
    """The files to use, by kind, and the reason for each one that is not used."""

    def __init__(self, given: Iterable[str], download: bool) -> None:
        self.used: defaultdict[str, list[Path]] = defaultdict(list)
        self.unused: dict[Path, Note] = {}  # an alarm if the file cannot be read
        self._download = download
        self._read: dict[FilePath, tuple[list[Product], list[Note]]] = {}
        for path in _files(given):
            self._sort_with_members(path)
        self._set_aside_unreadable_antennas()
        if not self.used["observations"]:
            held = [f"{kind} ({len(paths)})" for kind, paths in self.used.items() if paths]
            raise ValueError(
                "no RINEX observation file is among the files"
                + (f", which hold {', '.join(held)}" if held else "")
                + self._reasons()
            )

    def _sort_with_members(self, path: Path) -> None:
        try:
            files = zip_archives.files_in(path)
        except ValueError as error:
            self._refuse(path, error)
            return
        for file in files:
            self._sort(file)
        if all(self.unused.get(file) == _FOREIGN for file in files):  # office documents are zips
            for file in files:
                del self.unused[file]
            self.unused[path] = _FOREIGN

    def _sort(self, path: Path) -> None:
        try:
            kind = text_files.kind_of(path)
            if kind == "navigation":
                self.unused[path] = Note("broadcast orbits are too rough for this method")
            elif kind == "tar":
                self.unused[path] = Note(text_files.IS_TAR)
            elif kind is None:
                self.unused[path] = (
                    Note("the file is empty") if text_files.is_empty(path) else _FOREIGN
                )
            else:
                self.used[kind].append(path)
        except ValueError as error:
            self._refuse(path, error)

    def _set_aside_unreadable_antennas(self) -> None:
        """Set aside files such as ANTEX 2.0 if another can serve. Otherwise their error stands."""
        given, errors = self.used["antennas"], {}
        for path in given if len(given) > 1 else []:
            try:
                read_antex(path, lambda _: False)
            except ValueError as error:
                errors[path] = error
        if len(errors) < len(given):
            for path, refusal in errors.items():
                given.remove(path)
                self._refuse(path, refusal, alarm=False)

    def _refuse(self, path: Path, error: ValueError, alarm: bool = True) -> None:
        cause = str(error).removeprefix(str(path)).lstrip(":, ")
        self.unused[path] = Note(cause, alarm)

    def unused_lines(self) -> list[str]:
        return [f"{path}: {why.text}" for path, why in self.unused.items()]

    def _reasons(self) -> str:
        lines = [f"\n  Not used: {line}" for line in self.unused_lines()]
        lines.sort(key=lambda line: _FOREIGN.text in line)
        if len(lines) > MOST_UNUSED:
            lines[MOST_UNUSED:] = [f"\n  and {len(lines) - MOST_UNUSED} more"]
        return "".join(lines)

    def products(self, signals: ChosenSignals) -> tuple[ProductFiles, list[Product], list[Note]]:
        """Once the observations are read: the files for their time, and what those hold."""
        gps_s = signals.gps_s
        given = [(k, path) for k in ("orbits", "clocks", "biases") for path in self.used.pop(k, [])]
        found = list(self._near_in_time(given, gps_s))
        notes: list[Note] = []
        if self._download:
            fetched, notes = _fetch(found, gps_s)
            found += self._near_in_time(fetched, gps_s)
        if not cover(found, "orbits", gps_s):
            raise ValueError(
                f"there are no orbits for {timescale.span_text(gps_s)}.{self._reasons()}\n"
                f"{archives.advice(gps_s[0], gps_s[-1])}\n"
                "Give those files too, or add --download to fetch them."
            )
        chosen, unused = of_best_centre(found, gps_s)
        for kind, path in dict.fromkeys((p.kind, Path(p.path)) for p in chosen):
            self.used[kind].append(path)
            self.unused.pop(path, None)  # a part of a joined file may be for another time
        for product, why in unused.items():
            if product.path not in self.used[product.kind]:
                self.unused[Path(product.path)] = why
        if self._download and not self.used["antennas"]:
            notes += self._fetch_antennas(chosen, gps_s)
        files = ProductFiles(*(self.used[kind] for kind in ProductFiles._fields))
        if len(signals.systems) < len(SYSTEMS):  # the other system's satellites must not count
            contents, found_notes = read(files, signals.systems)
        else:
            paths = *files.orbits, *files.clocks, *files.biases
            contents, found_notes = text_files.merged(self._read[path] for path in paths)
        return files, contents, notes + found_notes

    def _near_in_time(self, files: Iterable[tuple[str, Path]], gps_s: Array) -> Iterator[Product]:
        for kind, path in files:
            try:
                products, _ = self._read[path] = read_file(kind, path, _ALL_SYSTEMS)
            except ValueError as error:
                self._refuse(path, error)
                continue
            for product in products:
                start_s, end_s = product.span_s
                if not product.table:
                    self.unused[path] = Note(f"it holds no {kind} of Galileo or GPS")
                elif start_s - _NEAR_S > gps_s[-1] or end_s + _NEAR_S < gps_s[0]:
                    edges_s = np.array(
                        [s for s in product.span_s if abs(s) < product_choice.FOR_EVER_S]
                    )
                    self.unused[path] = Note(f"its {kind} are for {timescale.span_text(edges_s)}")
                else:
                    yield product

    def _fetch_antennas(self, chosen: Sequence[Product], gps_s: Array) -> list[Note]:
        code_mgex = any(map(_is_code_mgex, chosen))
        try:
            self.used |= archives.download(
                gps_s[0], gps_s[-1], products=False, for_code_mgex=code_mgex
            )
        except ValueError as error:
            return [Note(f"no antenna file could be had: {error}", alarm=True)]
        misfit = archives.antenna_misfit(gps_s[0], gps_s[-1], self.used["antennas"][0])
        return [Note(misfit)] if code_mgex and misfit else []


def _is_code_mgex(product: Product) -> bool:
    centres = product.centre, product_choice.centre_of(Path(product.path).name)
    return product.kind == "orbits" and "CODE" in centres and product.line.campaign == MULTI_GNSS


def _fetch(found: Sequence[Product], gps_s: Array) -> tuple[list[tuple[str, Path]], list[Note]]:
    """Download the missing products. Those that were given can stand in if the archives fail."""
    chosen, _ = of_best_centre(found, gps_s)
    whole = min(cover(chosen, "orbits", gps_s), cover(chosen, "clocks", gps_s)) > 0.95
    if whole and any(product.integers for product in chosen):
        return [], []
    try:
        fetched = archives.download(gps_s[0], gps_s[-1], antennas=False)
    except ValueError as error:
        if not cover(found, "orbits", gps_s):
            raise
        return [], [Note(f"only the products that were given are used: {error}", alarm=True)]
    known = {Path(product.path).name for product in found}
    files = [(kind, path) for kind, paths in fetched.items() for path in paths]
    return [(kind, path) for kind, path in files if path.name not in known], []


def _files(given: Iterable[str]) -> list[Path]:
    """The files that the words name, each once, in an order that does not depend on theirs."""
    found: dict[Path, Path] = {}
    for word in given:
        for path in (Path(match).expanduser() for match in matching(word)):
            if not path.exists() and not zip_archives.is_member(str(path)):
                raise ValueError(f"{path}: there is no such file or folder")
            for file in _within(path) if path.is_dir() else [path]:
                found.setdefault(file.resolve(), file)
                if len(found) > MOST_FILES:
                    raise ValueError(f"{word}: over {MOST_FILES:,} files; name those to be used")
    return [found[resolved] for resolved in sorted(found)]


def _within(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not is_clutter(name)]
        for path in (Path(parent, name) for name in names if not is_clutter(name)):
            if path.is_file():
                yield path
