"""Antennas that are given or change, new markers, and files of two receivers."""

import json
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.cli import main as cli
from kepler_support.formats import rinex_writer
from kepler_support.models import frames
from kepler_support.receiver.report import page

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")]

SCENARIO = kp.Scenario(
    start_s=14_400, duration_s=2400, interval_s=30, bands=("E1", "E5a", "L1", "L2"),
    code_noise_m=0.15, phase_noise_m=0.002, multipath_m=0.03, multipath_walk_m=0.0003,
)  # fmt: skip
MARKER, HEIGHT, NEAR = "MARKER NAME", "ANTENNA: DELTA H/E/N", "APPROX POSITION XYZ"
ANTENNA, RECEIVER = "ANT # / TYPE", "REC # / TYPE / VERS"
TALL = "TALL            NONE"  # its phase centre is 30 cm above the simulated antenna's


def numbers(*values):
    return "".join(f"{value:14.4f}" for value in values)


def height(metres):
    return {HEIGHT: numbers(metres, 0, 0)}


def event(flag, rows=None):
    lines = [rinex_writer.labelled(text, label) for label, text in (rows or {}).items()]
    return "\n".join([f">{flag:31d}{len(lines):3d}", *lines]) + "\n"


def tall_antenna(antex):
    def raised(line):
        if "NORTH / EAST / UP" not in line:
            return line
        return f"{line[:20]}{float(line[20:30]) + 300:10.2f}{line[30:]}"

    head, *entries = antex.split(opening := rinex_writer.labelled("", "START OF ANTENNA"))
    (own,) = (entry for entry in entries if rinex_writer.ANTENNA in entry)
    lines = own.replace(rinex_writer.ANTENNA, TALL).splitlines(keepends=True)
    return head + opening + "".join(map(raised, lines))


class Site:
    """Makes the observation files of an antenna that stands here or there."""

    def __init__(self, folder):
        simulated = kp.simulate(SCENARIO)
        self.folder, self.files = folder, kp.write_files(simulated, folder)
        (folder / "tall.atx").write_text(tall_antenna(self.files["antennas"].read_text()))
        self.files["antennas"] = [self.files["antennas"], folder / "tall.atx"]
        self.marker_m = simulated.truth.position_m[0]
        self.axes = frames.local_axes(self.marker_m)
        self.clean = kp.load(**self.files)
        self.end_m = kp.solve(self.clean).position_m[-1]

    def lines(self, enu_m=(0, 0, 0), relocked_at=None):
        """The header's text, and each epoch's. `enu_m` may have a row for each epoch."""
        clean = self.clean
        satellite_m, _ = clean.products.orbits.states(clean.gps_s)
        there_m = self.marker_m + np.atleast_2d(enu_m) @ self.axes
        further_m = frames.length(satellite_m - there_m[:, None])
        further_m = (further_m - frames.length(satellite_m - self.marker_m))[..., None]
        slip = clean.slip.copy()
        if relocked_at is not None:
            slip[relocked_at] = True
        moved = replace(
            clean, code_m=clean.code_m + further_m, phase_m=clean.phase_m + further_m, slip=slip
        )
        text = "\n".join(rinex_writer.observation_lines(moved, self.marker_m)) + "\n"
        head, *epochs = text.split(">")
        return head, [f">{epoch}" for epoch in epochs]

    def epochs(self, *args, **kwargs):
        return self.lines(*args, **kwargs)[1]

    def file(self, epochs, rows=None):
        """`rows` has new text for the header's lines, or None to drop one."""
        head = [(line[60:], line[:60]) for line in self.lines()[0].splitlines()]
        head = [(label, (rows or {}).get(label, text)) for label, text in head]
        kept = [rinex_writer.labelled(text, label) for label, text in head if text is not None]
        return "\n".join(kept) + "\n" + "".join(epochs)

    def near(self, enu_m):
        return {NEAR: numbers(*self.marker_m + np.array(enu_m) @ self.axes)}

    def saved(self, contents):
        paths = [self.folder / f"part{i}.obs" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content)
        return paths

    def load(self, *contents, **options):
        return kp.load(**self.files | {"observations": self.saved(contents)} | options)

    def command(self, contents, *options):
        paths = [*self.saved(contents), *self.files["antennas"]]
        paths += [self.files[kind] for kind in ("orbits", "clocks", "biases")]
        words = ["solve", *paths, "--out", self.folder / "out", *options]
        assert cli.main(list(map(str, words))) == 0
        return json.loads((self.folder / "out" / "summary.json").read_text())

    def off_m(self, position_m, enu_m=(0, 0, 0)):
        """From where the clean file ends, moved by `enu_m`."""
        return np.linalg.norm(self.axes @ (position_m - self.end_m) - enu_m)

    def assert_clean(self, measurements):
        solution = kp.solve(measurements)
        assert solution.solved.sum() == len(self.clean)
        assert self.off_m(solution.position_m[-1]) < 0.01


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))


@pytest.fixture(autouse=True)
def no_charts(monkeypatch):
    monkeypatch.setattr(page, "_section", lambda section: "")


@pytest.mark.parametrize("rows", [{HEIGHT: None, ANTENNA: None}, height(0.5)])
def test_a_given_antenna_and_height_override_the_header(site, rows):
    content = site.file(site.epochs((0, 0, 2.3)), rows)
    measurements = site.load(content, antenna="tall", antenna_height_m=2)
    site.assert_clean(measurements)
    assert not measurements.alarms
    assert (measurements.source.antenna, measurements.source.antenna_height_m) == ("TALL", 2)


def test_the_command_records_the_given_antenna(site):
    content = site.file(site.epochs((0, 0, 2.3)), {HEIGHT: None, ANTENNA: None})
    summary = site.command([content], "--antenna", "TALL NONE", "--antenna-height", "2")
    assert (summary["antenna"], summary["antenna_height_m"]) == ("TALL NONE", 2)
    assert site.off_m(summary["position_m"]) < 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"antenna": "TAL1"}, "'TAL1' is not in .* the nearest names are TALL NONE"),
        ({"antenna": "TALL", "antennas": None}, "no ANTEX file"),
        ({"antenna": " "}, "antenna must be a name"),
        ({"antenna_height_m": float("nan")}, "antenna height"),
        ({"antenna_height_m": "2"}, "antenna height"),
    ],
)
def test_a_wrong_antenna_or_height_is_refused(site, options, words):
    with pytest.raises(ValueError, match=words):
        site.load(site.file(site.epochs()), **options)


@pytest.mark.parametrize(
    ("header", "rows", "up_m"),
    [
        (height(0), height(2), 2),
        ({HEIGHT: None}, height(2), 2),
        (height(1.9), height(2), 2),
        ({}, {ANTENNA: f"{'':20}{TALL}"}, 0.3),
    ],
)
@pytest.mark.parametrize("at", [2, 40, 81])
def test_an_event_where_nothing_moved_corrects_the_header(site, header, rows, up_m, at):
    epochs = site.epochs((0, 0, up_m))
    measurements = site.load(site.file([*epochs[:at], event(4, rows), *epochs[at:]], header))
    site.assert_clean(measurements)
    assert len(measurements.alarms) == (at == len(epochs))


def test_a_correction_reaches_back_through_an_earlier_one(site):
    epochs = site.epochs((0, 0, 2))
    parts = [*epochs[:9], event(4, height(20)), epochs[9], event(4, height(2)), *epochs[10:]]
    site.assert_clean(site.load(site.file(parts)))


@pytest.mark.parametrize(("rows", "up_m"), [(height(1), 1), ({ANTENNA: f"{'':20}{TALL}"}, 0.3)])
@pytest.mark.parametrize("joined", ["event", "late event", "early event", "files", "cat"])
def test_a_change_of_the_antenna_applies_from_then_on(site, rows, up_m, joined):
    epochs = site.epochs()[:40] + site.epochs((0, 0, up_m))[40:]
    at = {"late event": 43, "early event": 38}.get(joined, 40)
    contents = [site.file(epochs[:at]), site.file(epochs[at:], rows)]
    if joined == "cat":
        contents = ["".join(contents)]
    elif joined != "files":
        contents = [site.file([*epochs[:at], event(4, rows), *epochs[at:]])]
    measurements = site.load(*contents)
    assert np.nanmax(np.abs(np.diff(measurements.phase_m - site.clean.phase_m, axis=0))) < 0.01
    assert site.off_m(kp.solve(measurements).position_m[-1]) < 0.05
    assert "The phases agree" in measurements.notes[-1] and not measurements.alarms


def test_epochs_in_which_the_antenna_is_being_raised_are_left_out(site):
    raising = [*site.epochs()[:40], site.epochs((0, 0, 0.5))[40], *site.epochs((0, 0, 1))[41:]]
    solution = kp.solve(site.load(site.file([*raising[:42], event(4, height(1)), *raising[42:]])))
    assert np.flatnonzero(~solution.solved).tolist() == [40]
    assert site.off_m(solution.position_m[-1]) < 0.05


def test_a_change_with_the_lock_lost_applies_from_then_on_with_a_warning(site):
    epochs = [*site.epochs()[:40], event(4, height(1)), *site.epochs((0, 0, 1), 40)[40:]]
    measurements = site.load(site.file(epochs))
    assert site.off_m(kp.solve(measurements).position_m[-1]) < 0.05
    assert "cannot tell" in measurements.alarms[0]


def stop_and_go(site, *events):
    return site.file([*site.epochs()[:30], *events, *site.epochs((1, 0, 1))[30:]])


@pytest.mark.parametrize(
    ("events", "name"),
    [
        ([event(2), event(3, {MARKER: "PEG2"} | height(1))], "PEG2"),
        ([event(4, {MARKER: "SIMU2"} | height(1))], "SIMU2"),
        ([event(3, {MARKER: ""} | height(1))], ""),
        ([event(4, height(1))], "SIMU"),
    ],
)
def test_two_points_are_not_blended(site, events, name):
    measurements = site.load(stop_and_go(site, *events))
    solution = kp.solve(measurements)
    assert measurements.source.marker == name and "last point alone" in measurements.alarms[0]
    assert solution.solved.tolist() == [False] * 30 + [True] * 51 and not solution.alarms
    assert site.off_m(solution.position_m[-1], (1, 0, 0)) < 0.1


def test_a_window_or_a_motion_has_the_earlier_point(site):
    measurements = site.load(stop_and_go(site, event(3, {MARKER: "PEG2"} | height(1))))
    first = measurements.window(0, 29 * 30)
    assert (first.source.marker, first.source.antenna_height_m) == ("SIMU", 0)
    alone = kp.solve(site.clean.window(0, 29 * 30))
    assert np.linalg.norm(kp.solve(first).position_m[-1] - alone.position_m[-1]) < 0.01
    assert kp.solve(measurements, motion="velocity").solved.all()


def test_the_command_gives_the_last_point_under_its_name(site):
    summary = site.command([stop_and_go(site, event(3, {MARKER: "PEG2"} | height(1)))])
    assert (summary["marker"], summary["solved_epochs"]) == ("PEG2", 51)
    assert site.off_m(summary["position_m"], (1, 0, 0)) < 0.1


def test_epochs_under_way_are_left_out_of_a_static_solution(site):
    here, away = site.epochs(), site.epochs((5, 0, 0))
    parts = [*here[:30], event(2), *away[30:35], event(3, {MARKER: "SIMU"}), *here[35:]]
    solution = kp.solve(site.load(site.file(parts)))
    assert np.flatnonzero(~solution.solved).tolist() == [*range(30, 35)]
    assert site.off_m(solution.position_m[-1]) < 0.1


@pytest.mark.parametrize("flag", [2, 3, 4, 5])
def test_an_event_that_changes_nothing_costs_nothing(site, flag):
    epochs = site.epochs()
    measurements = site.load(site.file([*epochs[:40], event(flag), *epochs[40:]]))
    site.assert_clean(measurements)
    assert measurements.notes == site.clean.notes


UNNAMED = {MARKER: "", RECEIVER: ""}


def serial(number, kind="SIMULATED"):
    return {RECEIVER: f"{number:20}{kind}"}


@pytest.mark.parametrize("cat", [False, True])
@pytest.mark.parametrize(
    ("base", "rover", "east_m", "rows", "sign"),
    [
        (slice(60), slice(2, None), 0.5, {}, "different measurements"),
        (slice(0, None, 2), slice(1, None, 2), 13, {}, "phases that do not join"),
        (slice(40), slice(40, None), 13, "near", "13 m apart"),
        (slice(30), slice(50, None), 13, "near", "13 m apart"),
        (slice(30), slice(50, None), 1, {MARKER: "ROVER"}, "markers are '' and 'ROVER'"),
        (slice(30), slice(50, None), 1, height(2), "antenna heights"),
        (slice(30), slice(50, None), 1, {ANTENNA: f"{'':20}{TALL}"}, "antenna types"),
    ],
)
def test_two_receivers_are_refused(site, base, rover, east_m, rows, sign, cat):
    rows = site.near((east_m, 0, 0)) if rows == "near" else rows
    contents = [
        site.file(site.epochs()[base], UNNAMED | site.near((0, 0, 0))),
        site.file(site.epochs((east_m, 0, 0))[rover], UNNAMED | rows),
    ]
    with pytest.raises(ValueError, match=f"two receivers.*{sign}"):
        site.load(*(["".join(contents)] if cat else contents))


def test_two_serial_numbers_need_one_marker_name(site):
    def contents(rows):
        epochs = site.epochs()
        return site.file(epochs[:40], rows | serial("1")), site.file(
            epochs[40:], rows | serial("2")
        )

    with pytest.raises(ValueError, match=r"two receivers.*'1' and '2'"):
        site.load(*contents({MARKER: "Unknown"}))
    assert "receiver 2 takes over from 1" in site.load(*contents({})).alarms[0]


def test_two_heights_for_the_same_epochs_must_be_settled(site):
    contents = [site.file(site.epochs(), height(metres)) for metres in (1, 2)]
    with pytest.raises(ValueError, match=r"at 1.0000 m and .* at 2.0000 m"):
        site.load(*contents)
    site.assert_clean(site.load(*contents, antenna_height_m=0))


def test_files_of_two_places_with_like_headers_are_two_points(site):
    contents = (
        site.file(site.epochs()[:30], UNNAMED),
        site.file(site.epochs((1, 0, 0))[30:], UNNAMED),
    )
    solution = kp.solve(site.load(*contents))
    assert solution.solved.sum() == 51 and site.off_m(solution.position_m[-1], (1, 0, 0)) < 0.1


@pytest.mark.parametrize(
    ("first", "second", "rows"),
    [
        (slice(40), slice(40, None), {}),
        (slice(41), slice(40, None), {NEAR: numbers(6378137, 0, 0)}),
        (slice(None), slice(None), {HEIGHT: None, ANTENNA: None}),
        (slice(0, None, 2), slice(1, None, 2), {}),
        (slice(40), slice(40, None), {MARKER: "SIMU"} | serial("7", "OTHER NAME")),
        (slice(40), slice(40, None), {HEIGHT: None, ANTENNA: None}),
    ],
)
def test_one_receivers_files_still_join(site, first, second, rows):
    epochs = site.epochs()
    contents = site.file(epochs[first], UNNAMED), site.file(epochs[second], UNNAMED | rows)
    measurements = site.load(*contents)
    site.assert_clean(measurements)
    assert measurements.notes == site.clean.notes


@pytest.mark.parametrize("resumes", [40, 55])
def test_a_rovers_files_still_join(site, resumes):
    path_m = np.arange(81)[:, None] * np.array([3.0, 1.0, 0.0])
    epochs = site.epochs(path_m)
    measurements = site.load(
        site.file(epochs[:40], UNNAMED | site.near(path_m[0])),
        site.file(epochs[resumes:], UNNAMED | site.near(path_m[resumes])),
    )
    assert len(measurements) == 121 - resumes and not measurements.source.visits
    assert not measurements.alarms


def test_a_new_receiver_in_an_event_starts_new_ambiguities(site):
    epochs = site.epochs()
    measurements = site.load(
        site.file([*epochs[:40], event(4, serial("2")), *epochs[40:]], serial("1"))
    )
    assert "receiver 2 takes over from 1" in measurements.alarms[0]
    assert measurements.slip[40].all() and not measurements.slip[41].any()


@pytest.mark.parametrize(("first", "back"), [(60, 70), (10, 20)], ids=["last", "first"])
def test_a_short_stay_at_another_point_is_not_outvoted_in_silence(site, first, back):
    here, there = site.epochs(), site.epochs((1, 0, 0), relocked_at=back)
    summary = site.command([site.file(here[:first] + there[back:])])
    assert summary["verdict"].startswith("Use with care")
    assert site.off_m(summary["position_m"], (1, 0, 0)) < summary["bounds_95_enu_m"][0]


def test_a_gap_on_one_point_is_sound(site):
    summary = site.command([site.file(site.epochs()[:60] + site.epochs(relocked_at=70)[70:])])
    assert summary["verdict"].startswith("Sound") and site.off_m(summary["position_m"]) < 0.05
