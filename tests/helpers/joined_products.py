"""Reads a file of orbits, clocks or biases as one, though several were joined into it."""

from kepler_support.formats.bias_sinex import BiasFile, read_bias_files
from kepler_support.formats.rinex_clock import Clocks, read_clock_files
from kepler_support.formats.sp3 import Sp3, read_sp3_files
from kepler_support.models.tables import join_by_satellite


def read_biases(path, systems):
    files, notes = read_bias_files(path, systems)
    return BiasFile([bias for file in files for bias in file.biases], files[0].origin), notes


def read_clocks(path, systems):
    files, notes = read_clock_files(path, systems)
    clocks_s = join_by_satellite(file.clocks_s for file in files)
    wide_lanes = [bias for file in files for bias in file.wide_lanes]
    return Clocks(clocks_s, wide_lanes, files[0].origin), notes


def read_sp3(path, systems):
    files, notes = read_sp3_files(path, systems)
    names = "positions_m", "clocks_s", "predicted"
    tables = [join_by_satellite(getattr(file, name) for file in files) for name in names]
    return Sp3(*tables, files[0].origin), notes
