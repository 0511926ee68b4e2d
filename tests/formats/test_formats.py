import bz2
import gzip
import io
import random
import re
import warnings
import zipfile
from functools import partial

import hatanaka
import ncompress
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kepler_ppp as kp
from kepler_support.formats import compression, text_files
from kepler_support.formats.antex import read_antex
from kepler_support.formats.rinex_observations import read_observations
from kepler_support.models.timescale import gps_seconds
from tests.helpers.joined_products import read_biases, read_clocks, read_sp3

READERS = {
    "observations": lambda path: read_observations(path, "E"),
    "orbits": lambda path: read_sp3(path, "E"),
    "clocks": lambda path: read_clocks(path, "E"),
    "antennas": lambda path: read_antex(path, bool),
    "biases": lambda path: read_biases(path, "E"),
}
VALUES = {
    "observations": lambda read: read.values,
    "orbits": lambda read: {name: series.values for name, series in read.positions_m.items()},
    "clocks": lambda read: {name: series.values for name, series in read.clocks_s.items()},
    "antennas": lambda read: {a.serial: a.patterns["E01"].mean_m for a in read},
    "biases": lambda read: {b.satellite + b.signal: b.value_m for b in read.biases},
}
each_kind = pytest.mark.parametrize("kind", READERS)
pytestmark = pytest.mark.filterwarnings("error::kepler_ppp.DataWarning")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    measurements = kp.simulate(kp.Scenario(duration_s=300, interval_s=30))
    return kp.write_files(measurements, tmp_path_factory.mktemp("files"))


def saved(folder, content, name="file.TXT"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def unnoted(result):
    """What a reader found in a file that must give no note."""
    found, notes = result
    assert not notes
    return found


def values_of(kind, path):
    return VALUES[kind](unnoted(READERS[kind](path)))


def squeezed(content):
    return ncompress.compress(content)


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as opened:
        opened.writestr("folder/inside", content)
    return archive.getvalue()


def header(*lines):
    return "".join(f"{content:<60}{label}\n" for content, label in lines)


VARIANTS = {
    "CRLF": lambda raw: raw.replace(b"\n", b"\r\n"),
    "byte-order mark": lambda raw: b"\xef\xbb\xbf" + raw,
    "UTF-16": lambda raw: raw.decode().encode("utf-16"),
    "Latin-1": lambda raw: raw.replace(b"kepler-ppp", b"k\xe9pler\x85ppp"),
    "blank lines": lambda raw: raw + b"\n  \n\n",
    "no last line end": lambda raw: raw.rstrip(),
    "padded": lambda raw: b"".join(line.ljust(80) + b"\n" for line in raw.splitlines()),
    "gz": gzip.compress,
    "gz and a line end": lambda raw: gzip.compress(raw) + b"\n",
    "bz2": bz2.compress,
    "Z": squeezed,
    "zip": zipped,
}


@each_kind
@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_have_them(files, tmp_path, kind, variant):
    changed = saved(tmp_path, VARIANTS[variant](files[kind].read_bytes()))
    np.testing.assert_equal(values_of(kind, changed), values_of(kind, files[kind]))
    assert text_files.kind_of(changed) == kind


@pytest.mark.parametrize(
    "content",
    [
        "",
        "  notes\non the RINEX VERSION\n",
        "$$ x^2 $$\n",
        "a,b\n1,2\n",
        '{"a": 1}',
        "<html>",
        "% program : RTKLIB\n2111 345600.000 55.4 8.4 59.5 6 9 0.1 0.1 0.1 0.1\n",
        (" 0.12345" * 11 + "\n") * 6,
        b"\x89PNG\r\n" + bytes(range(256)) * 99,
        b"\x1f\x8bnonsense",
        b"\x1f\x9dnonsense",
        header(("     2.11           METEOROLOGICAL DATA", "RINEX VERSION / TYPE")),
    ],
    ids=range(12),
)
def test_other_files_are_of_no_kind(tmp_path, content):
    assert text_files.kind_of(saved(tmp_path, content)) is None


def test_what_headers_say_of_the_station_and_the_frame(files, tmp_path):
    station = unnoted(read_observations(files["observations"], "E")).setups[0].station
    assert station.has_height and station.receiver == "SIMULATED"
    blank = short_file(0, more=[("", "ANTENNA: DELTA H/E/N")])
    for content in short_file(0), blank:
        (setup,) = unnoted(read_observations(saved(tmp_path, content), "E")).setups
        assert not setup.station.has_height
    assert unnoted(read_sp3(files["orbits"], "E")).origin.frame == "IGb14"


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "no last line end"])
def test_hatanaka_files_as_people_have_them(files, tmp_path, variant):
    read, path = partial(values_of, "observations"), files["observations"]
    changed = saved(tmp_path, VARIANTS[variant](hatanaka.rnx2crx(path.read_bytes())))
    np.testing.assert_equal(read(changed), read(path))


@each_kind
def test_wrong_empty_and_missing_files_are_named(files, tmp_path, kind):
    other = files["orbits" if kind != "orbits" else "clocks"]
    for path, message in [
        (other, "line 1: not .* it is an? (SP3|RINEX clock)"),
        (saved(tmp_path, "", "empty"), "empty"),
        (saved(tmp_path, "<!DOCTYPE html>\n", "page"), "HTML"),
        (saved(tmp_path, b"\x1f\x8bnonsense" * 9, "bad.gz"), "damaged"),
        (tmp_path / "missing", "cannot be read"),
        (tmp_path, "cannot be read"),
    ]:
        with pytest.raises(ValueError, match=f"{path.name}.*{message}"):
            READERS[kind](path)


@each_kind
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_cut_short_gives_its_whole_part_and_a_warning(files, tmp_path, kind, packed):
    raw = files[kind].read_bytes()
    end = raw.rindex(b"\n", 0, int(0.8 * len(raw))) + 26
    content = gzip.compress(raw, 0)[: end + 15] if packed else raw[:end]
    read, notes = READERS[kind](saved(tmp_path, content))
    assert notes and all("cut short" in note.text for note in notes)
    part, whole = VALUES[kind](read), values_of(kind, files[kind])
    assert 0 < sum(map(np.size, part.values())) < sum(map(np.size, whole.values()))
    for name, values in part.items():
        np.testing.assert_equal(np.ravel(values), np.ravel(whole[name])[: np.size(values)])


@given(share=st.floats(0.3, 1), compact=st.booleans())
def test_observations_cut_anywhere_hold_only_whole_epochs(files, tmp_path_factory, share, compact):
    raw = files["observations"].read_bytes()
    raw = hatanaka.rnx2crx(raw) if compact else raw
    share = max(share, 0.5) if compact else share
    path = saved(tmp_path_factory.mktemp("cut"), raw[: int(share * len(raw))])
    part, _ = read_observations(path, "E")
    whole = unnoted(read_observations(files["observations"], "E"))
    for name, values in whole.values.items():
        np.testing.assert_equal(part.values[name], values[whole.epoch < len(part.gps_s)])


@each_kind
@pytest.mark.slow
def test_damaged_files_are_read_or_refused_by_name(files, tmp_path, kind):
    raw, rng = files[kind].read_bytes(), random.Random(0)
    pieces = [b"", b"\n", b" ", b"-", b"9999", b"nan", b"1e400", b">", b"\x00", b"\xff", b"*"]
    for _ in range(60):
        at = rng.randrange(min(len(raw), rng.choice([1500, len(raw)])))
        path = saved(
            tmp_path, raw[:at] + rng.choice(pieces) + raw[at + rng.choice([0, 1, 4, 90]) :]
        )
        try:
            with warnings.catch_warnings(action="ignore", category=kp.DataWarning):
                kp.load(**files | {kind: path})
        except ValueError as error:
            assert path.name in str(error)


def test_a_bad_number_is_reported_with_its_line(files, tmp_path):
    lines = files["observations"].read_text().splitlines()
    lines[29] = lines[29][:8] + "x" + lines[29][9:]
    _, (note,) = read_observations(saved(tmp_path, "\n".join(lines) + "\n"), "E")
    assert re.search(r"file\.TXT has 1 .* line 30: .* not a usable number", note.text)


def test_load_issues_its_notes_at_the_line_that_called_it(files, tmp_path):
    cut = saved(tmp_path, files["observations"].read_bytes()[:-200])
    with pytest.warns(kp.DataWarning) as caught:
        loaded = kp.load(**files | {"observations": cut, "antennas": None})
    assert tuple(str(warning.message) for warning in caught) == loaded.notes
    assert {warning.filename for warning in caught} == {__file__}
    assert "cut short" in loaded.notes[0] and loaded.notes[0] not in loaded.alarms
    assert loaded.alarms and set(loaded.alarms) < set(loaded.notes)


def test_a_failing_load_issues_the_notes_that_explain_it(files, tmp_path):
    raw = files["orbits"].read_bytes()
    cut = saved(tmp_path, raw[: len(raw) // 4])
    with (
        pytest.warns(kp.DataWarning, match="cut short") as caught,
        pytest.raises(ValueError, match="do not cover"),
    ):
        kp.load(**files | {"orbits": cut})
    assert caught[0].filename == __file__


def test_the_orbits_of_a_scenario_issue_their_notes(files, tmp_path):
    cut = saved(tmp_path, files["orbits"].read_bytes()[:-200])
    with pytest.warns(kp.DataWarning, match="cut short") as caught:
        for call in kp.sky, kp.simulate, kp.covariance_analysis, kp.monte_carlo:
            call(kp.Scenario(orbits=cut, duration_s=0))
        kp.sweep([kp.Scenario(orbits=cut, duration_s=0)], 1)
    assert [one.filename for one in caught] == 5 * [__file__]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, squeezed, zipped])
def test_the_size_limit_counts_unpacked_bytes(files, tmp_path, monkeypatch, pack):
    raw = files["orbits"].read_bytes()
    monkeypatch.setattr(compression, "MAX_BYTES", len(raw) - 1)
    with pytest.raises(ValueError, match="over the limit"):
        read_sp3(saved(tmp_path, pack(raw)), "E")


def test_events_scale_factors_and_changing_types(tmp_path):
    content = (
        header(
            ("     4.00           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
            ("G    1 C1C", "SYS / # / OBS TYPES"),
            ("E    2 C1C L1C", "SYS / # / OBS TYPES"),
            ("E   10   1 L1C", "SYS / SCALE FACTOR"),
            ("G  100", "SYS / SCALE FACTOR"),
            ("  2020     6    25     0     0    0.0000000     BDT", "TIME OF FIRST OBS"),
            ("", "END OF HEADER"),
        )
        + f"> 2020 06 25 00 00  0.0000000  0  2\nG01{1:14.3f}\nE 5{2e7:14.3f} 7{1234:14.3f}17\n"
        + "> 2020 06 25 00 00 10.0000000  5  0\n"
        + f"> 2020 06 25 00 00 20.0000000  6  1\nE05{'':16}{3:14.3f}\n"
        + f">{'':30}4  2\n"
        + header(("> a comment", "COMMENT"), ("E    3 L1C C5Q C1C", "SYS / # / OBS TYPES"))
        + f"> 2020 06 25 00 00 30.0000000  1  1\nE05{5678:14.3f}  {0:14.3f}  {3e7:14.3f}\n"
    )
    read = unnoted(read_observations(saved(tmp_path, content), "E"))
    assert (read.gps_s - gps_seconds(2020, 6, 25)).tolist() == [14, 44]
    assert read.satellite.tolist() == [100 * ord("E") + 5] * 2 and read.power_failed.tolist() == [
        False,
        True,
    ]
    np.testing.assert_equal(
        read.values, {"C1C": [2e7, 3e7], "L1C": [123.4, 567.8], "C5Q": [np.nan] * 2}
    )
    assert read.flags["L1C"].tolist() == [1, 0]


def short_file(*parts, version="3.04", types="E    2 C1C L1C", more=()):
    """Each part is an epoch's second, or an event's flag and header lines."""
    content = header(
        (f"     {version}           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        (types, "SYS / # / OBS TYPES"),
        *more,
        ("", "END OF HEADER"),
    )
    for part in parts:
        if isinstance(part, int):
            content += f"> 2020 06 25 00 00{part:11.7f}  0{1 + part % 11:3d}\n"
            content += "".join(
                f"E{k + 1:02d}{2e7 + part:14.3f}  {1e8 + part:14.3f}\n"
                for k in range(1 + part % 11)
            )
        else:
            content += f">{'':30}{part[0]}{len(part) - 1:3d}\n" + header(*part[1:])
    return content


def height(metres):
    return f"{metres:14.4f}", "ANTENNA: DELTA H/E/N"


def test_compact_rinex_3_1_with_picoseconds(tmp_path):
    plain = short_file(8, 9, 10, 11, (4, ("a remark", "COMMENT")), 12, 13, version="4.02")
    compact = hatanaka.rnx2crx(plain)
    assert compact.startswith("3.0") and compact.count("\n\n") == 6  # the empty clock lines
    newer = "3.1" + compact[3:].replace("\n\n", "\n3&-123456789012 12345\n", 4)
    read = partial(values_of, "observations")
    np.testing.assert_equal(read(saved(tmp_path, newer + "\n")), read(saved(tmp_path, plain)))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (short_file(0, more=[("      180.0000", "ANTENNA: ZERODIR AZI")]), "north"),
        (short_file(0, more=[("E program", "SYS / DCBS APPLIED")]), "code biases"),
    ],
)
def test_what_the_models_do_not_follow_is_reported(tmp_path, content, note):
    _, notes = read_observations(saved(tmp_path, content), "E")
    assert notes and all(note in found.text for found in notes)


def test_events_are_kept_with_their_epochs(tmp_path):
    remark, arrival = (4, ("a remark", "COMMENT")), (3, ("NEXT", "MARKER NAME"))
    content = short_file(0, (4, height(2)), 1, remark, (5,), 2, (2,), 3, arrival, 4)
    setups = unnoted(read_observations(saved(tmp_path, content), "E")).setups
    assert [(s.first_epoch, s.moving, s.arrives, s.station.marker) for s in setups] == [
        (0, False, False, ""), (1, False, False, ""), (3, True, False, ""), (4, False, True, "NEXT")
    ]  # fmt: skip
    assert [s.station.eccentricity_enu_m[2] for s in setups] == [0, 2, 2, 2]


def test_harmless_oddities_pass_in_silence(tmp_path):
    more = [
        ("        0.0000", "ANTENNA: ZERODIR AZI"),
        ("E", "SYS / DCBS APPLIED"),
        ("  2020     6    24    24     0    0.0000000     GPS", "TIME OF LAST OBS"),
    ]
    content = short_file((3, height(2)), 0, 1, types="E    2 C1  L1", more=more)
    read = unnoted(read_observations(saved(tmp_path, content), "E"))
    assert read.setups[0].station.eccentricity_enu_m == (0, 0, 2)
    assert set(read.values) == {"C1X", "L1X"}


@given(
    st.lists(
        st.lists(st.none() | st.integers(1, 10**11), min_size=7, max_size=7),
        min_size=1,
        max_size=30,
    )
)
def test_rinex_2_records_of_any_shape(tmp_path_factory, rows):
    types = ["L1", "L2", "C1", "P1", "P2", "L5", "C5"]
    content = header(
        ("     2.11           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
        ("     7" + "".join(f"{name:>6}" for name in types), "# / TYPES OF OBSERV"),
        ("", "END OF HEADER"),
    )
    names = "".join(f"{k + 1:3d}" for k in range(len(rows)))
    listing = ("\n" + " " * 32).join(names[i : i + 36] for i in range(0, len(names), 36))
    content += f" 99 12 31 23 59 59.5000000  0{len(rows):3d}{listing}\n"
    for row in rows:
        fields = "".join(" " * 16 if v is None else f"{v / 1000:14.3f}  " for v in row)
        content += f"{fields[:80].rstrip()}\n{fields[80:].rstrip()}\n"
    read = unnoted(read_observations(saved(tmp_path_factory.mktemp("old"), content), "G"))
    assert read.gps_s.tolist() == [gps_seconds(1999, 12, 31, 23, 59, 59.5)]
    ours = [read.values[name] for name in ("L1C", "L2W", "C1C", "C1W", "C2W", "L5X", "C5X")]
    np.testing.assert_equal(np.transpose(ours), np.array(rows, float) / 1000)


class TestPublishedSamples:
    """Expected values are as printed in the files. Excerpts may end early, so notes pass."""

    @pytest.mark.parametrize(
        "pair",
        [
            ("AJAC3550.21D", "AJAC3550.21O"),
            [f"ACOR00ESP_R_20213550000_01D_30S_MO.{e}" for e in ("crx", "rnx")],
        ],
    )
    def test_compact_and_plain_agree(self, data, pair):
        compact, plain = (
            read_observations(data / "formats" / name, "E")[0].values for name in pair
        )
        np.testing.assert_equal(compact, plain)
        assert np.isfinite(plain["L8Q" if "L8Q" in plain else "L8X"]).any()

    def test_every_sample_is_read(self, data):
        for pattern in "*.crx", "*.[0-9][0-9][oOD]", "*.Z":
            for path in (data / "formats").glob(pattern):
                codes = read_observations(path, "G")[0].values["C1C"]
                assert 1.9e7 < np.nanmedian(codes) < 2.7e7, path.name
        for path in (data / "formats").glob("*.[cC][lL][kK]"):
            assert read_clocks(path, "G")[0].clocks_s, path.name
        for name in "example-c-2.sp3", "issue1327-136-sats.sp3", "minimal.sp3c", "minimal.sp3d":
            radii = [
                np.linalg.norm(s.values[0])
                for s in read_sp3(data / "formats" / name, "G")[0].positions_m.values()
            ]
            assert np.median(radii) == pytest.approx(26.56e6, rel=0.03), name

    def test_values(self, data):
        folder = data / "formats"
        old = read_observations(folder / "14601736.18o", "E")[0]
        assert old.values["L1X"][0] == 135626313.276 and old.flags["L1X"][0] == 1
        assert old.setups[0].station.eccentricity_enu_m == (0, 0, 2) and len(old.gps_s) == 3
        assert read_clocks(folder / "Exple_analysis_1_304.clk", "G")[0].clocks_s["G16"].values == [
            -0.123456789012
        ]
        assert (
            read_clocks(folder / "COD20352.CLK", "G")[0].clocks_s["G01"].values[0]
            == -0.141648778557e-3
        )
        bias = next(
            b for b in read_biases(next(folder.glob("CAS*")), "E")[0][0] if b.other == "C6C"
        )
        assert bias[:3] == ("E01", "C1C", "C6C") and bias.value_m == pytest.approx(
            -4.214 * 0.299792458
        )
        assert bias.start_gps_s == gps_seconds(2019, 12, 1)
        (antenna,) = read_antex(data / "WTZZ/antennas.atx.gz", lambda a: a.kind.startswith("LEI"))[
            0
        ]
        pattern = antenna.patterns["G01"]
        assert pattern.offset_m == pytest.approx([0.00045, 0.00014, 0.1617])
        assert pattern.variation_m(np.radians([7.5]), np.zeros(1)) == pytest.approx(0.000615)
