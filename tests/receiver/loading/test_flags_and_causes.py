"""Flags that must not pass unnoticed, and inputs whose error must name the right cause."""

import json
import re
import shutil
import tarfile
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.cli import main as cli
from kepler_support.formats import rinex_writer
from kepler_support.receiver.report import page

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
RECEIVER = kp.Scenario(
    start_s=14_400, duration_s=1200, interval_s=30, bands=("E1", "E5a", "L1", "L2"),
    code_noise_m=0.15, phase_noise_m=0.002, multipath_m=0.03, multipath_walk_m=0.0003,
)  # fmt: skip


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_section", lambda section: "")
    return kp.write_files(kp.simulate(RECEIVER), tmp_path / "site")


def edit(path, pattern, new):
    path.write_text(re.sub(pattern, new, path.read_text()))


def rewrite(files, measurements):
    lines = rinex_writer.observation_lines(measurements, np.zeros(3))
    files["observations"].write_text("\n".join(lines) + "\n")


def summary(folder):
    out = folder.parent / "out"
    assert cli.main(["solve", str(folder), "--out", str(out)]) == 0
    return json.loads((out / "summary.json").read_text())


def flag(files, name, column, letter):
    """In all of a satellite's SP3 records. Columns count from 1, as in the format."""
    edit(files["orbits"], f"(?m)^P{name}.*", lambda line: f"{line[0]:{column - 1}}{letter}")


def test_one_predicted_orbit_is_named(files):
    name = kp.load(**files).satellites[0]
    flag(files, name, 80, "P")
    (alarm,) = kp.load(**files).alarms
    assert f"the orbits are predictions for {name}, so" in alarm


def test_predicted_clocks_count_only_if_they_serve(files):
    flag(files, "G", 76, "P")
    assert not kp.load(**files).alarms
    assert "the clocks are predictions for G" in kp.load(**files | {"clocks": None}).alarms[0]


def test_predictions_after_the_observations_do_not_count(files):
    head, tail = re.split(r"(?=\*  2020 +6 25 +5 +0)", files["orbits"].read_text())
    tail = re.sub("(?m)^P.*", lambda line: f"{line[0]:75}P   P", tail)
    files["orbits"].write_text(head + tail)
    assert not kp.load(**files | {"clocks": None}).alarms


def test_an_orbit_is_not_interpolated_across_a_manoeuvre(files):
    clean = kp.load(**files)
    name = clean.satellites[clean.heard.all(axis=0).argmax()]
    at_ten_past = rf"(?ms)(^\*  2020 +6 25 +4 10 .*?^)(P{name}[^\n]*)"
    edit(files["orbits"], at_ten_past, lambda found: f"{found[1]}{found[2]:78}M")
    loaded = kp.load(**files)
    lost_s = loaded.time_s[~loaded.heard[:, loaded.satellites.index(name)]]
    assert lost_s.tolist() == pytest.approx(list(range(330, 600, 30)), abs=0.01)


def test_isb_records_are_mentioned(files):
    edit(files["biases"], r"(?m)^ OSB(.*E01.* C1C .*)$", r" OSB\1\n ISB\1")
    assert any("ISB records (1) are not applied" in note for note in kp.load(**files).notes)


@pytest.mark.parametrize(("signs", "named"), [(-1, "E1, E5a, L1, L2"), ([1, 1, 1, -1], "L2")])
def test_phases_of_the_opposite_sign_are_named(files, signs, named):
    clean = kp.load(**files)
    rewrite(files, replace(clean, phase_m=clean.phase_m * signs))
    with pytest.raises(ValueError, match=f"the phases on {named} have the opposite sign"):
        kp.load(**files)


def test_slip_flags_on_every_phase_are_named(files):
    clean = kp.load(**files)
    rewrite(files, replace(clean, slip=np.ones_like(clean.slip)))
    assert not any("slip flag" in note for note in clean.notes)
    assert any("100% of the phases" in note for note in kp.load(**files).notes)


@pytest.mark.parametrize("kind", ["observations", "orbits", "clocks", "antennas", "biases"])
def test_decimal_commas_are_named(files, kind):
    first, rest = files[kind].read_text().split("\n", 1)
    files[kind].write_text(first + "\n" + re.sub(r"\.(?=\d)", ",", rest))
    with pytest.raises(ValueError, match="its numbers have decimal commas"):
        kp.load(**files)


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_tar_archive_is_to_be_unpacked(files, tmp_path, mode):
    with tarfile.open(archive := tmp_path / "survey.tar", mode) as packing:
        packing.add(files["observations"], "survey/site.rnx")
    with pytest.raises(ValueError, match="it is a tar archive; unpack it"):
        kp.load(**files | {"observations": archive})
    found = summary(shutil.move(archive, tmp_path / "site" / "survey.tar").parent)
    assert "unpack it" in found["unused_files"][str(tmp_path / "site" / "survey.tar")]
    assert found["verdict"].startswith("Sound")


def test_antex_2_gives_way_to_a_file_that_can_be_read(files, capsys):
    folder = files["antennas"].parent
    (folder / "new.atx").write_text(files["antennas"].read_text().replace("1.4", "2.0", 1))
    found = summary(folder)
    assert "ANTEX 2.0 is not read" in found["unused_files"][str(folder / "new.atx")]
    assert found["verdict"].startswith("Sound")
    files["antennas"].unlink()
    assert cli.main(["solve", str(folder), "--out", str(folder)]) == 1
    assert "ANTEX 2.0 is not read" in capsys.readouterr().err


def test_a_verdict_does_not_say_that_a_model_fits_which_had_to_be_widened(files):
    clean = kp.load(**files)
    noise_m = np.random.default_rng(0).normal(0, 0.008, clean.phase_m.shape)
    rewrite(files, replace(clean, phase_m=clean.phase_m + noise_m))
    found = summary(files["orbits"].parent)
    assert any("the usual model does not fit" in note for note in found["warnings"])
    assert re.match("Sound.*fit only with raised noise levels", found["verdict"])
