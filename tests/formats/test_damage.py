"""A flaw costs its line, epoch or antenna, and never turns into a wrong value."""

import errno
import gzip
import io
import random
import re
import tempfile
from types import SimpleNamespace

import hatanaka
import numpy as np
import pytest
from test_formats import header, saved, short_file, unnoted

import kepler_ppp as kp
from kepler_support.formats import observation_records, spliced_epochs, text_files
from kepler_support.formats.antex import read_antex
from kepler_support.formats.bias_sinex import read_bias_files
from kepler_support.formats.blq import read_blq
from kepler_support.formats.rinex_clock import read_clock_files
from kepler_support.formats.rinex_observations import read_observations
from kepler_support.formats.sp3 import read_sp3_files
from kepler_support.models.timescale import gps_seconds
from kepler_support.receiver.loading import product_files
from tests.helpers.joined_products import read_biases, read_clocks, read_sp3

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::kepler_ppp.DataWarning")]


def observed(path):
    read, notes = read_observations(path, "GE")
    times_s, satellites = read.gps_s[read.epoch].tolist(), read.satellite.tolist()
    return {
        (time_s, satellite, name): value
        for name, column in read.values.items()
        for time_s, satellite, value in zip(times_s, satellites, column.tolist(), strict=True)
        if value == value
    }, notes


def tabled(table):
    return {
        (time_s, name): value
        for name, series in table.items()
        for time_s, value in zip(series.gps_s.tolist(), series.values.tolist(), strict=True)
    }


def orbits(path):
    read, notes = read_sp3(path, "GE")
    offsets = {(*key, "s"): value for key, value in tabled(read.clocks_s).items()}
    return tabled(read.positions_m) | offsets, notes


def clocks(path):
    read, notes = read_clocks(path, "GE")
    return tabled(read.clocks_s), notes


def antennas(path):
    read, notes = read_antex(path, bool)
    return {
        ((antenna.kind, antenna.serial),): {
            name: [np.ravel(part).tolist() for part in vars(pattern).values()]
            for name, pattern in antenna.patterns.items()
        }
        for antenna in read
    }, notes


def biases(path):
    read, notes = read_biases(path, "GE")
    return {(bias[:5],): bias.value_m for bias in read.biases}, notes


def loading(path):
    sites, notes = read_blq(path)
    return {(site.table.tobytes(),): None for site in sites}, notes


# Each gives a file's values under keys that start with their epoch, antenna or site, and its notes.
FACTS = {
    "rinex 3": observed,
    "rinex 2": observed,
    "compact 3": observed,
    "compact 2": observed,
    "orbits": orbits,
    "clocks": clocks,
    "antennas": antennas,
    "biases": biases,
    "loading": loading,
}
each_format = pytest.mark.parametrize("kind", FACTS)


def rinex(
    old, seconds=range(0, 360, 30), types=("C1", "L1", "S1", "C5", "L5", "C7", "L7"), speed=7
):
    """Satellites rise and set, and some lack the last band."""
    if old:
        listing = f"{len(types):6d}" + "".join(f"{t:>6}" for t in types), "# / TYPES OF OBSERV"
    else:
        listing = f"E{len(types):5d}" + "".join(f" {t}X" for t in types), "SYS / # / OBS TYPES"
    content = header(
        (f"{2.11 if old else 3.04:9.2f}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        ("SITE", "MARKER NAME"),
        (f"{'1':<20}SOME ANTENNA    NONE", "ANT # / TYPE"),
        (f"{1.25:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N"),
        listing,
        (f"  2020     6    25     0{seconds[0] // 60:6d}{0:13.7f}     GPS", "TIME OF FIRST OBS"),
        ("", "END OF HEADER"),
    )
    for second in seconds:
        numbers = range(1 + second // 150, 13 + second // 90)
        stamp = f"06 25 00 {second // 60:02d}{second % 60:11.7f}  0{len(numbers):3d}"
        names = "".join(f"E{k:02d}" for k in numbers)
        more = f"\n{'':32}{names[36:]}" * (len(numbers) > 12)
        content += f" 20 {stamp}{names[:36]}{more}\n" if old else f"> 2020 {stamp}\n"
        for k in numbers:
            rng = random.Random(100 * second + k)
            row = "".join(
                f"{2e7 + 1e5 * k + 1e3 * int(t[1]) + speed * second + rng.random():14.3f} 7"
                for t in types[: 5 if k % 5 == 0 else None]
            )
            content += f"{row[:80]}\n" + f"{row[80:]}\n" * (len(types) > 5) if old else ""
            content += "" if old else f"E{k:02d}{row}\n"
    return content


def antenna(name, azimuths=(0, 120, 240, 360), dates=()):
    rng = random.Random(name)
    content = header(
        ("", "START OF ANTENNA"),
        (name, "TYPE / SERIAL NO"),
        ("   120.0", "DAZI"),
        ("     0.0  90.0  30.0", "ZEN1 / ZEN2 / DZEN"),
        *((f"{year:6d}     1     1     0     0    0.0000000", label) for year, label in dates),
    )
    for frequency in "   G01", "   G02":
        offsets = "".join(f"{rng.uniform(-99, 99):10.2f}" for _ in range(3))
        content += header((frequency, "START OF FREQUENCY"), (offsets, "NORTH / EAST / UP"))
        for start in "NOAZI", *map(float, azimuths):
            content += f"{start:>8}" + "".join(f"{rng.uniform(-20, 20):8.2f}" for _ in range(4))
            content += "\n"
        content += header((frequency, "END OF FREQUENCY"))
    return content + header(("", "END OF ANTENNA"))


def antex(*entries):
    opening = ("     1.4            M", "ANTEX VERSION / SYST"), ("A", "PCV TYPE / REFANT")
    return header(*opening, ("", "END OF HEADER")) + "".join(entries)


def blq(sites=6):
    rng, content = random.Random(0), "$$ Ocean loading displacement\n$$ END HEADER\n"
    for k in range(sites):
        content += f"  SIT{k}\n$$ SIT{k}, RADI TANG  lon/lat: {k:9.4f}   50.0000    10.000\n"
        for _ in range(3):
            content += " " + "".join(f" .{rng.randrange(999):05d}" for _ in range(11)) + "\n"
        for _ in range(3):
            content += " " + "".join(f"{rng.uniform(-180, 180):7.1f}" for _ in range(11)) + "\n"
    return content


def simulated(folder):
    paths = kp.write_files(kp.simulate(kp.Scenario(duration_s=300, interval_s=30)), folder)
    return {kind: paths[kind].read_text() for kind in ("orbits", "clocks", "biases")} | {
        "rinex 3": rinex(old=False),
        "rinex 2": rinex(old=True),
        "compact 3": hatanaka.rnx2crx(rinex(old=False), reinit_every_nth=4),
        "compact 2": hatanaka.rnx2crx(rinex(old=True), reinit_every_nth=4),
        "antennas": antex(*(antenna(f"MODEL{k}") for k in range(6))),
        "loading": blq(),
    }


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("sound"))


def noted(read, folder, content):
    """What is read, and the texts of the notes."""
    path = saved(folder, content if isinstance(content, bytes) else content.encode("latin-1"))
    found, notes = read(path)
    return found, [note.text for note in notes]


def garbled(line, rng):
    at = rng.randrange(len(line) + 1)
    return [f"{line[:at]}~{line[at + 1 :]}"]


FLAWS = {
    "missing": lambda line, rng: [],
    "doubled": lambda line, rng: [line, line],
    "NULs": lambda line, rng: ["\0" * len(line)],
    "replaced": lambda line, rng: ["Connection lost; retrying..."],
    "stray": lambda line, rng: [rng.choice(["$GPGGA,1,2*47", "\xff\xfe?", "> ", "", "* ?"]), line],
    "overlong": lambda line, rng: [rng.choice("x\0") * 30_000, line],
    "garbled": garbled,
    "cut": lambda line, rng: [line[: rng.randrange(len(line) + 1)]],
}


def with_flaw(content, flaw, at, rng):
    lines = content.split("\n")
    return "\n".join([*lines[:at], *FLAWS[flaw](lines[at], rng), *lines[at + 1 :]])


@each_format
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_anywhere_costs_little_and_changes_no_value(sound, tmp_path, kind, flaw):
    if "compact" in kind and flaw == "cut":
        pytest.skip("a compact line that is cut within its last number looks whole")
    clean, _ = noted(FACTS[kind], tmp_path, sound[kind])
    lines, rng = sound[kind].splitlines(), random.Random(flaw)
    for at in [0, len(lines) - 1, *rng.sample(range(30), 4), *rng.sample(range(len(lines)), 8)]:
        if re.search("TYPES|TYPE / SERIAL", lines[at]) and flaw not in ("doubled", "stray"):
            continue
        facts, notes = noted(FACTS[kind], tmp_path, with_flaw(sound[kind], flaw, at, rng))
        assert all(clean.get(key, ...) == value for key, value in facts.items()), at
        touched = {key[0] for key in clean.keys() - facts.keys()}
        assert len(touched) <= (5 if "compact" in kind else 2 if kind == "rinex 2" else 1), at
        assert len(notes) <= 2 and (notes or not touched or flaw in ("missing", "cut")), at


@each_format
def test_any_bytes_are_read_or_refused_by_name(sound, tmp_path, kind):
    rng, pieces = random.Random(1), ["", "\n", " ", "-", "9" * 9, "nan", "1e400", ">", "&", "\0"]
    for _ in range(25):
        content = sound[kind]
        for _ in range(rng.choice([1, 5, 50])):
            at = rng.randrange(min(len(content), rng.choice([900, 10**9])))
            content = content[:at] + rng.choice(pieces) + content[at + rng.choice([0, 1, 4, 90]) :]
        try:
            noted(FACTS[kind], tmp_path, content)
        except text_files.FileError as error:
            assert "file.TXT" in str(error)


@pytest.mark.parametrize("kind", ["rinex 3", "rinex 2", "orbits"])
@pytest.mark.parametrize("filling", ["", "\0"])
def test_records_after_a_lost_block_do_not_join_the_epoch_before(sound, tmp_path, kind, filling):
    content, rng = sound[kind], random.Random(2)
    clean, _ = noted(FACTS[kind], tmp_path, content)
    for _ in range(12):
        start = content.index("\n", rng.randrange(len(content) // 3, len(content) // 2))
        end = content.index("\n", start + rng.randrange(300, 2500))
        lost = content[:start] + "\n" * bool(filling) + filling * (end - start) + content[end:]
        facts, notes = noted(FACTS[kind], tmp_path, lost)
        assert all(clean.get(key) == value for key, value in facts.items())
        assert notes or not filling


@pytest.mark.parametrize("kind", ["rinex 3", "rinex 2", "orbits"])
@pytest.mark.parametrize("kept", [1, 4, 7])
def test_a_lost_block_that_leaves_a_whole_looking_epoch_costs_that_epoch(
    sound, tmp_path, kind, kept
):
    steady = (
        sound[kind] if kind == "orbits" else rinex(kind == "rinex 2", range(0, 90, 10), speed=70)
    )
    lines = steady.splitlines(keepends=True)
    starts = [i for i, line in enumerate(lines) if re.match(r"> 2020| 20 06|\*  2020", line)]
    clean, _ = noted(FACTS[kind], tmp_path, steady)
    content = "".join(lines[: starts[3] + kept] + lines[starts[4] + kept :])
    facts, notes = noted(FACTS[kind], tmp_path, content)
    assert all(clean[key] == value for key, value in facts.items())
    assert len({key[0] for key in clean.keys() - facts.keys()}) == 2
    assert len(notes) == 1 and f"line {starts[3] + 1}:" in notes[0]


def test_a_satellite_at_its_highest_does_not_pass_for_a_splice():
    """A line through its two earlier ranges misses by as much as the gap would."""
    times_s = np.array([0.0, 30, 60, 120, 150, 180])
    ranges_m = 2e7 + np.outer(times_s, [500, -400, 300, 0])
    ranges_m[:, 3] += 0.08 * (times_s - 70) ** 2
    epoch, satellite = np.indices(ranges_m.shape).reshape(2, -1)
    assert not spliced_epochs.spliced(times_s, epoch, satellite, {"C1C": ranges_m.ravel()}).any()


def test_real_epochs_before_gaps_stay_unless_they_are_spliced(data, tmp_path):
    """Of a station, and of a car."""
    for path in next(data.glob("WTZZ/*.rnx")), data / "SEPT_moving/SEPT265G.21O.gz":
        content = path.read_bytes()
        content = gzip.decompress(content) if path.suffix == ".gz" else content
        top, *epochs = re.split(r"(?m)^(?=>)", content.decode("latin-1"))
        clean, _ = noted(observed, tmp_path, top + "".join(epochs))
        gappy = [epoch for e, epoch in enumerate(epochs) if e % 7 != 4]
        read, _ = noted(lambda p: read_observations(p, "GE"), tmp_path, top + "".join(gappy))
        assert len(read.gps_s) == len(gappy)
        for e in range(4, len(epochs) - 5, 7):
            own, later = (epoch.splitlines(keepends=True) for epoch in epochs[e - 1 : e + 1])
            if [line[:3] for line in own] == [line[:3] for line in later]:
                epochs[e - 1 : e + 1] = "".join(own[:5] + later[5:]), ""
        facts, notes = noted(observed, tmp_path, top + "".join(epochs))
        assert facts.items() < clean.items() and "records of a later one" in notes[0]


def test_a_broken_line_does_not_pass_records_on_to_the_next_satellite(tmp_path):
    """The epoch's last line is blank, so it seems only to be followed by a blank line."""
    content = rinex(True, [210, 240, 270, 300])
    clean, _ = noted(observed, tmp_path, content)
    at = content.index("  21202890.") + 16
    facts, notes = noted(observed, tmp_path, f"{content[:at]}\n{content[at:]}")
    assert facts.items() < clean.items() and "an epoch of 29 lines has 30" in notes[0]


def test_a_shifted_list_of_satellites_renames_none(sound, tmp_path):
    clean, _ = noted(observed, tmp_path, sound["rinex 2"])
    facts, notes = noted(observed, tmp_path, sound["rinex 2"].replace("E05", "E 05", 1))
    assert facts.items() < clean.items() and "list of satellites" in notes[0]


@pytest.mark.parametrize("kind", ["rinex 3", "antennas", "loading"])
def test_a_stray_line_costs_nothing(sound, tmp_path, kind):
    clean, lines = noted(FACTS[kind], tmp_path, sound[kind])[0], sound[kind].splitlines(True)
    for at in range(30):
        content = "".join([*lines[:at], "\xff\xfe? 1.5\n", *lines[at:]])
        facts, notes = noted(FACTS[kind], tmp_path, content)
        assert facts == clean and len(notes) == 1 and f"line {at + 1}:" in notes[0]


def test_a_clock_offset_with_a_broken_exponent_is_not_used(sound, tmp_path):
    clean, _ = noted(FACTS["clocks"], tmp_path, sound["clocks"])
    content = sound["clocks"].replace("E-04\n", "E-0 4  0.1E-10\n", 1)
    facts, notes = noted(FACTS["clocks"], tmp_path, content)
    assert facts.items() < clean.items() and "no usable time or clock offset" in notes[0]


def test_a_garbled_first_line_of_orbits_names_no_centre(sound, tmp_path):
    content = sound["orbits"].replace(" ", "\xc2\xa0", 20)
    read, notes = noted(lambda path: read_sp3(path, "E"), tmp_path, content)
    assert read.origin == text_files.Origin() and "line 1:" in notes[0]


def test_a_loading_row_that_lost_a_digit_is_not_used(tmp_path):
    lines = blq().splitlines(keepends=True)
    lines[7] = re.sub(r"\d(\.\d\n)", r"\1", lines[7])
    sites, notes = noted(read_blq, tmp_path, "".join(lines))
    assert len(sites) == 5 and "SIT0 is not whole" in notes[0]


def test_a_comment_may_follow_a_loading_row(tmp_path):
    assert len(unnoted(read_blq(saved(tmp_path, blq().replace("\n  SIT1", " $$\n  SIT1"))))) == 6


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("systems", ["G", "E", "GE"])
def test_compact_files_give_the_wanted_systems_as_plain_ones_do(tmp_path, old, systems):
    """The first epochs have no GPS satellite."""
    content = rinex(old).replace("E13", "G13").replace("E15", "G15")
    content = re.sub("(?m)^E( .*OBS TYPES\n)", r"E\1G\1", content)
    plain, compact = (
        vars(unnoted(read_observations(saved(tmp_path, pack(content)), systems)))
        for pack in (str, hatanaka.rnx2crx)
    )
    np.testing.assert_equal(compact, plain)


def test_a_compact_file_that_is_cut_gets_one_warning(sound, tmp_path):
    _, notes = noted(observed, tmp_path, sound["compact 3"][:-60])
    assert len(notes) == 1 and "its 11 whole epochs" in notes[0]


@pytest.mark.parametrize(("copies", "words"), [(1, ""), (2, " and 1 more")])
def test_satellites_that_an_epoch_lists_twice_are_named(sound, tmp_path, copies, words):
    lines = sound["rinex 3"].splitlines(keepends=True)
    for i in range(21, 21 + copies):
        lines[i + 5] = lines[i][:3] + lines[i + 5][3:]
    _, (note,) = noted(observed, tmp_path, "".join(lines))
    assert f"lists {lines[21][:3]}{words} twice, with other values" in note


def test_a_missing_record_costs_only_itself(sound, tmp_path):
    lines = sound["rinex 3"].splitlines(keepends=True)
    read, notes = noted(observed, tmp_path, "".join(lines[:22] + lines[23:]))
    assert len(read) == len(noted(observed, tmp_path, sound["rinex 3"])[0]) - 6
    assert len(notes) == 1 and "line 21: an epoch of 12 satellites has 11 records" in notes[0]


@pytest.mark.parametrize("kind", ["rinex 3", "rinex 2", "orbits", "clocks"])
@pytest.mark.parametrize("which", [0, 0.5, 1])
def test_a_time_far_out_of_sequence_is_dropped(sound, tmp_path, kind, which):
    content = sound[kind]
    years = [
        m.end(2) for m in re.finditer(r"(?m)^(> 20| |\*  20|AS E\d\d  20)(\d\d) [ 0]\d ", content)
    ]
    at = years[round(which * (len(years) - 1))]
    facts, notes = noted(FACTS[kind], tmp_path, f"{content[: at - 2]}33{content[at:]}")
    clean, _ = noted(FACTS[kind], tmp_path, content)
    assert facts.keys() < clean.keys() and "out of sequence" in notes[0]


def test_true_gaps_and_repeated_epochs_stay(tmp_path):
    seconds = [0, 900, 930, 930, 960, 990, 3000, 3030, 3060]
    read = unnoted(read_observations(saved(tmp_path, rinex(False, seconds)), "E"))
    assert (read.gps_s - read.gps_s[0]).tolist() == seconds


@pytest.mark.parametrize("kind", [kind for kind in FACTS if "compact" not in kind])
def test_a_file_that_is_mostly_damaged_is_refused(sound, tmp_path, kind):
    lines, rng = sound[kind].splitlines(), random.Random(3)
    lines[10:] = ["?" * 40 if rng.random() < 0.85 else line for line in lines[10:]]
    with pytest.raises(
        text_files.FileError, match=r"file\.TXT.*(mostly damaged|no whole).* line \d+"
    ):
        noted(FACTS[kind], tmp_path, "\n".join(lines) + "\n")


def test_without_observation_types_the_error_names_them(sound, tmp_path):
    with pytest.raises(text_files.FileError, match="SYS / # / OBS TYPES"):
        noted(observed, tmp_path, re.sub(".*OBS TYPES\n", "", sound["rinex 3"]))


def test_a_cut_compact_line_costs_only_its_satellite(tmp_path):
    content = hatanaka.rnx2crx(rinex(old=False))
    lines = content.splitlines()
    lines[40] = lines[40][:3]
    clean, _ = noted(observed, tmp_path, content)
    facts, notes = noted(observed, tmp_path, "\n".join(lines) + "\n")
    assert facts.items() < clean.items() and "break off" in notes[0]
    assert len({key[1] for key in clean.keys() - facts.keys()}) == 1


def test_compact_files_keep_what_comes_before_a_missing_line(tmp_path):
    lines = hatanaka.rnx2crx(rinex(old=False)).splitlines(keepends=True)
    facts, notes = noted(observed, tmp_path, "".join(lines[:55] + lines[56:]))
    assert facts == noted(observed, tmp_path, rinex(False, [0, 30, 60]))[0]
    assert "lost up to the end" in notes[0]


JOINS = {
    "plain": lambda a, b: a + b,
    "no line end": lambda a, b: a.removesuffix(b"\n") + b,
    "byte-order marks": lambda a, b: b"\xef\xbb\xbf" + a + b"\xef\xbb\xbf" + b,
    "gzip": lambda a, b: gzip.compress(a) + gzip.compress(b),
    "gzip and line ends": lambda a, b: gzip.compress(a) + b"\n" + gzip.compress(b) + b"\n",
    "gzip and plain": lambda a, b: gzip.compress(a) + b,
}
each_join = pytest.mark.parametrize("join", JOINS)


@each_join
@pytest.mark.parametrize("old", [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize("packs", [(str, str), (hatanaka.rnx2crx,) * 2, (str, hatanaka.rnx2crx)])
def test_joined_observations(tmp_path, join, old, packs):
    parts = rinex(old[0], range(0, 120, 30)), rinex(old[1], range(120, 240, 30), ("L5", "C5"))
    apart = noted(observed, tmp_path, parts[0])[0] | noted(observed, tmp_path, parts[1])[0]
    content = JOINS[join](*(pack(part).encode() for pack, part in zip(packs, parts, strict=True)))
    facts, notes = noted(observed, tmp_path, content)
    open_number = join == "no line end" and packs[0] is not str
    assert facts.items() <= apart.items() and len(notes) == open_number
    assert len({key[:2] for key in apart.keys() - facts.keys()}) <= open_number


def test_a_later_header_of_another_site_is_kept(tmp_path):
    later = rinex(False, [600, 630]).replace("SITE", "NEXT").replace("1.25", "2.25")
    read, notes = noted(lambda p: read_observations(p, "E"), tmp_path, rinex(False) + later)
    assert read.setups[0].station.marker == "SITE" and len(read.gps_s) == 14
    assert [(s.first_epoch, s.station.marker) for s in read.setups] == [(0, "SITE"), (12, "NEXT")]
    assert not notes


def day_of_products(day, centre):
    """Orbits, clocks and biases from 00:00 to 24:00."""
    stamps = [f"2020  6 {day + h // 24:2d} {h % 24:2d}  0" for h in range(25)]
    sp3 = f"#cP{stamps[0]}  0.00000000      25 ORBIT IGb14 FIT {centre:>4}\n+    1   E01\n"
    clock = header(
        ("     3.00           C", "RINEX VERSION / TYPE"),
        (centre, "ANALYSIS CENTER"),
        (f"WL E01 {stamps[12]}  0.000000  1   {day / 100:.6E}", "COMMENT"),
        ("", "END OF HEADER"),
    )
    for stamp in stamps:
        sp3 += f"*  {stamp}  0.00000000\nPE01" + f"{15000 + day:14.6f}" * 4 + "\n"
        clock += f"AS E01  {stamp}  0.000000  1   {day * 1e-6:19.12E}\n"
    span = f"2020:{152 + day}:00000 2020:{153 + day}:00000"
    bias = f"%=BIA 1.00 {centre} {span}\n+BIAS/SOLUTION\n"
    bias += f" OSB       E01{'':11}C1C{'':7}{span} ns   {day:21.4f}\n-BIAS/SOLUTION\n%=ENDBIA\n"
    return [part.encode() for part in (sp3 + "EOF\n", clock, bias)]


@each_join
def test_joined_products_act_as_the_separate_files(tmp_path, join):
    days = list(zip(day_of_products(24, "GRG"), day_of_products(25, "COD"), strict=True))
    gps_s = gps_seconds(2020, 6, 25) + np.array([-3600.0, 3600.0])
    signals = SimpleNamespace(systems="E", gps_s=gps_s, satellites=["E01"])

    def tables(kinds):
        paths = [
            [saved(tmp_path, c, f"{k}{i}") for i, c in enumerate(of)] for k, of in enumerate(kinds)
        ]
        files = product_files.ProductFiles(*paths, antennas=[], loading=[])
        found, (note,) = product_files.join(unnoted(product_files.read(files, "E")), files, signals)
        assert "different centres" in note.text and note.alarm
        return found

    apart, joined = tables(days), tables([[JOINS[join](*pair)] for pair in days])
    assert repr(joined) == repr(apart)
    assert len(joined.restarts_gps_s) == 1 and len(joined.wide_lanes) == len(joined.biases) == 2
    for k, read in enumerate([read_sp3_files, read_clock_files, read_bias_files]):
        assert [file.origin.centre for file in unnoted(read(tmp_path / f"{k}0", "E"))] == [
            "GRG",
            "COD",
        ]


@each_join
def test_joined_antennas(tmp_path, join):
    content = JOINS[join](antex(antenna("A")).encode(), antex(antenna("B")).encode())
    joined = unnoted(antennas(saved(tmp_path, content)))
    assert joined == unnoted(antennas(saved(tmp_path, antex(antenna("A"), antenna("B")))))


@pytest.mark.parametrize("shift", [-3, -1, 1, 2, 5])
@pytest.mark.parametrize("whole_line", [False, True])
def test_header_lines_out_of_their_columns(tmp_path, shift, whole_line):
    def moved(line):
        at = 0 if whole_line and (shift > 0 or line.startswith("   ")) else 55
        return line[:at] + " " * shift + line[at - min(shift, 0) :]

    content = rinex(old=False).replace("GPS", "BDT")
    lines = content.splitlines(keepends=True)
    clean = unnoted(read_observations(saved(tmp_path, content), "E"))
    read = unnoted(
        read_observations(saved(tmp_path, "".join([*map(moved, lines[:7]), *lines[7:]])), "E")
    )
    np.testing.assert_equal(vars(read), vars(clean))


@pytest.mark.parametrize(
    ("written", "enu_m"),
    [
        ("1.2345 0.1 -0.2", (0.1, -0.2, 1.2345)),
        (f"{1.2345:17.4f}{0.1:14.4f}{-0.2:14.4f}", (0.1, -0.2, 1.2345)),
        (f"{11.2345:17.4f}", (0, 0, 11.2345)),
        (f"{1.5:14.4f}{0.25:28.4f}", (0, 0.25, 1.5)),
        (f"{'':14}{0.1:14.4f}{0.2:14.4f}", None),
        ("   1.2 45   0.0   0.0", None),
        ("   1,25   0,0   0,0", None),
    ],
)
def test_the_antenna_height_is_right_or_missing(tmp_path, written, enu_m):
    content = short_file(0, more=[(written, "ANTENNA: DELTA H/E/N")])
    read, notes = noted(lambda path: read_observations(path, "E"), tmp_path, content)
    station = read.setups[0].station
    assert station.eccentricity_enu_m == (enu_m or (0, 0, 0))
    assert station.has_height == bool(enu_m) == (not notes)


def test_a_lost_line_of_types_does_not_rename_the_others(tmp_path):
    names = [f"{kind}{band}{mode}" for mode in "CQX" for band in "15678" for kind in "CL"]
    first, last = f"E   30 {' '.join(names[:13])}", f"{'':7}{' '.join(names[26:])}"
    content = short_file(types=first, more=[(last, "SYS / # / OBS TYPES")])
    content += "> 2020 06 25 00 00  0.0000000  0  1\nE01"
    content += "".join(f"{k + 1:14.3f}  " for k in range(30)) + "\n"
    facts, notes = noted(observed, tmp_path, content)
    assert [facts[key] for key in facts] == [1 + names.index(key[2]) for key in facts]
    assert len(facts) == 13 and "does not list 30 types" in notes[0]


def test_letter_codes_of_rinex_2_12(tmp_path):
    types = ("CA", "LA", "P1", "L1", "CB", "LB", "CC", "LC", "CD")
    content = rinex(True, [0], ["C1"] * 9).replace("2.11", "2.12").replace("E0", "G0")
    content = content.replace("    C1" * 9, "".join(f"{name:>6}" for name in types))
    values = unnoted(read_observations(saved(tmp_path, content), "G")).values
    assert set(values) == {"C1C", "L1C", "C1W", "L1W", "C1X", "L1X", "C2X", "L2X"}
    row = "".join(line.ljust(80) for line in content.splitlines()[8:10])
    for i, name in enumerate(["C1C", "L1C", "C1W", "L1W", "C1X", "L1X", "C2X", "L2X"]):
        assert values[name][0] == float(row[16 * i : 16 * i + 14])


@pytest.mark.parametrize("years", [r"\1", r"  \1", r"\1  "])
def test_two_digit_years_in_biases(sound, tmp_path, years):
    short = re.sub(r"20(\d\d:\d{3}:\d{5})", years, sound["biases"])
    assert short != sound["biases"]
    found = unnoted(biases(saved(tmp_path, short)))
    assert found == unnoted(biases(saved(tmp_path, sound["biases"])))


def test_an_antenna_that_announces_azimuths_and_has_none(tmp_path):
    (found,) = unnoted(read_antex(saved(tmp_path, antex(antenna("A", azimuths=()))), bool))
    assert found.patterns["G01"].by_azimuth_m is None and len(found.patterns["G02"].mean_m) == 4


def test_a_satellite_antenna_that_lost_its_end_does_not_hide_the_next(tmp_path):
    entries = [antenna(f"BLOCK {y:<14}G01", dates=[(y, "VALID FROM")]) for y in (2000, 2010)]
    found, notes = noted(lambda path: read_antex(path, bool), tmp_path, antex(*entries))
    assert [entry.kind.strip() for entry in found] == ["BLOCK 2010"] and "date" in notes[0]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
@pytest.mark.parametrize("pack", [gzip.compress, hatanaka.rnx2crx])
def test_a_full_temporary_folder_is_named(sound, tmp_path, monkeypatch, code, pack):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(code, "no room")

    path = saved(tmp_path, pack(sound["rinex 3"].encode()))
    monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    with pytest.raises(
        text_files.FileError, match=r"file\.TXT cannot be unpacked.*is full.*TMPDIR"
    ):
        observed(path)


def test_an_unusable_temporary_folder_is_named(sound, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(text_files.FileError, match=r"gone cannot be used.*TMPDIR"):
        orbits(saved(tmp_path, gzip.compress(sound["orbits"].encode())))


def test_running_out_of_memory_names_the_file(sound, tmp_path, monkeypatch):
    monkeypatch.setattr(observation_records.Records, "column", lambda *_: np.zeros(2**59))
    with pytest.raises(text_files.FileError, match=r"file\.TXT: there is not enough memory.*split"):
        observed(saved(tmp_path, sound["rinex 3"]))
