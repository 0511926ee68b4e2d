"""`kepler-ppp solve`, as a user runs it."""

import csv
import gzip
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.cli import main as cli
from kepler_support.formats import text_files
from kepler_support.receiver.download import archives
from kepler_support.receiver.report import page
from tests.helpers import jupyter_lab, loopback, real_sets

RECEIVER = kp.Scenario(
    start_s=14_400, duration_s=1800, interval_s=30, bands=("E1", "E5a", "L1", "L2"),
    code_noise_m=0.15, phase_noise_m=0.002, multipath_m=0.03, multipath_walk_m=0.0003,
    latitude_deg=-33.5, longitude_deg=-70.25,
)  # fmt: skip
MARKUP = "<img src=x>&amp;$a$\x1b[2J"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    simulated, folder = kp.simulate(RECEIVER), tmp_path_factory.mktemp("made")
    kp.write_files(simulated, folder)
    return folder, simulated.truth.position_m[0]


@pytest.fixture
def site(made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(made[0], tmp_path / "site")


@pytest.fixture
def no_charts(monkeypatch):
    monkeypatch.setattr(page, "_section", lambda section: "")


def solve(*words):
    return cli.main(["solve", *map(str, words)])


def summary(*words):
    assert solve(*words) == 0
    with open("solution/summary.json") as file:
        return json.load(file)


def edit(path, pattern, new):
    path.write_text(re.sub(pattern, lambda _: new, path.read_text()))


def test_a_folder_gives_the_position_in_three_files(site, made, capsys):
    true_m = made[1]
    found = summary("site", "--known-position", *(f"{value:.12e}" for value in true_m))
    assert found["format"] == 1 and found["weighted"] and not found["attention"]
    assert found["bands"] == {"Galileo": ["E1", "E5a"], "GPS": ["L1", "L2"]}
    error_m = kp.local_axes(true_m) @ (found["position_m"] - true_m)
    assert np.linalg.norm(error_m) < 0.02 and (np.abs(error_m) < found["bounds_95_enu_m"]).all()
    np.testing.assert_allclose(found["error_enu_m"], error_m, atol=1e-5)
    bounds, sigma = (np.linalg.norm(found[k]) for k in ("bounds_95_enu_m", "position_sigma_m"))
    assert bounds == pytest.approx(1.96 * sigma)
    with open("solution/positions.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 61 and float(rows[-1]["x_m"]) == round(found["position_m"][0], 4)
    shown = capsys.readouterr().out
    assert re.search(r"Latitude +-33\.[45]\d{8}° +\(33° (29' 59\.99|30' 00\.00)\d+\" S\)", shown)
    assert re.search(r"Longitude +-70\.2[45]\d+° .* W\)", shown) and "Sound: " in shown
    assert "simulated.nav: broadcast orbits" in shown
    fixed = sum(row["fixed"] == "1" for row in rows)
    assert 0 < fixed < 61 and found["fixed_share"] == pytest.approx(fixed / 61)
    assert f"{fixed} of those solved ({100 * fixed / 61:.1f} %)" in shown
    utm = {"zone": 19, "hemisphere": "S", "easting_m": 383889.653, "northing_m": 6292581.647}
    assert found["utm"] == pytest.approx(utm, abs=0.02) and found["ups"] is None
    assert re.search(r"UTM 19 south +easting 383889\.6\d\d m, northing 6292581\.6\d\d m", shown)


def test_near_a_pole_the_grid_is_ups(site, no_charts, capsys):
    kp.write_files(kp.simulate(replace(RECEIVER, latitude_deg=86, longitude_deg=-60)), site)
    found = summary("site")
    ups = {"zone": None, "hemisphere": "N", "easting_m": 1615252.254, "northing_m": 1777865.785}
    assert found["ups"] == pytest.approx(ups, abs=0.05) and found["utm"] is None
    assert re.search(r"UPS north +easting 1615252\.", capsys.readouterr().out)


def test_files_are_told_by_content_in_any_order(site, no_charts):
    first = summary("site")["position_m"]
    for i, path in enumerate(sorted(site.iterdir())):
        (site / f"{i}.txt").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    (site / "notes.doc").write_bytes(bytes(range(256)))
    again = summary("site/5.txt", "--out", "solution", "site/*.txt", "site/notes.doc")
    assert again["position_m"] == first and "site/notes.doc" in again["unused_files"]


def test_without_biases_and_antennas_it_is_float_and_says_so(site, no_charts, capsys):
    found = summary("site/simulated.obs", "site/simulated.sp3")
    assert not found["weighted"] and found["verdict"].startswith("Use with care")
    assert found["fixed_share"] == 0
    assert "antenna" in found["attention"][0] and set(found["attention"]) <= set(found["warnings"])
    assert re.search("(?s)no clock file.*for want of usable phase biases", capsys.readouterr().out)


def test_one_centre_is_chosen_among_several(site, no_charts):
    alone = summary("site")
    head, rest = (site / "simulated.sp3").read_text().split("\n", 1)
    (site / "a.sp3").write_text(f"{head[:56]} ABC\n{rest}")
    (site / "cut.sp3").write_text(f"{head}\n")
    found = summary("site")
    assert found["position_m"] == alone["position_m"] and found["files"] == alone["files"]
    assert "centres do not mix" in found["unused_files"]["site/a.sp3"]
    assert "cut.sp3 is not used" in found["attention"][0]


def test_a_known_position_that_disagrees_gets_attention(site, made, no_charts):
    blind, found = summary("site"), summary("site", "--known-position", *made[1] + 0.5)
    assert found["position_m"] == blind["position_m"] and blind["error_enu_m"] is None
    assert re.search(r"known position is 8\d\.\d cm away", found["attention"][0])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["site/simulated.obs"], r"(?s)no orbits for.*\.(SP3\.gz|EPH\.Z).*--download"),
        (
            ["site/simulated.sp3", "site/simulated.nav"],
            r"(?s)no RINEX obs.*orbits \(1\).*broadcast",
        ),
        (["site", "nowhere"], "nowhere: there is no such file"),
        (["site", "x*.obs"], "no file has such a name"),
        (["site", "--known-position", "48", "11", "500"], "ECEF"),
        (["site", "--out", "site/simulated.obs"], "is a file"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(site, capsys, words, message):
    assert solve(*words) == 1
    assert re.search(message, capsys.readouterr().err)
    assert [path.name for path in site.parent.iterdir()] == ["site"]


def test_earlier_results_stay_whole(site, no_charts, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    summary("site")
    before = {path: path.read_bytes() for path in (site.parent / "solution").iterdir()}
    monkeypatch.setattr(page, "page", full)
    assert solve("site", "--moving") == 1
    assert {path: path.read_bytes() for path in (site.parent / "solution").iterdir()} == before


def test_download_from_a_local_archive(site, no_charts, monkeypatch, tmp_path, capsys):
    expected = summary("site")["position_m"]
    loopback.confine(monkeypatch)
    monkeypatch.setenv("KEPLER_PPP_SAMPLE", str(tmp_path / "cache"))
    with loopback.serving("http") as web:
        local = {name: f"{web.url}/{name}" for name in archives.ADDRESSES}
        monkeypatch.setattr(archives, "ADDRESSES", local)
        assert solve("site/simulated.obs") == 1 and not web.requests
        named = re.findall(rf"(\w+) +{web.url}(/(?:CODE|IGS)\S+)", capsys.readouterr().err)
        assert solve("site/simulated.obs", "--download") == 1
        assert "no centre's products" in capsys.readouterr().err
        assert "only the products that were given" in str(
            summary("site/*.obs", "site/*.sp3", "site/*.atx", "--download")["attention"]
        )
        content = {text_files.kind_of(path): path.read_bytes() for path in site.iterdir()}
        web.files = {path: content[kind] for kind, path in named}
        found = summary("site/simulated.obs", "--download")
        assert found["position_m"] == expected and found["files"]["antennas"][0].endswith("M14.ATX")
        web.requests.clear()
        assert summary("site/simulated.obs", "--download")["position_m"] == expected
        assert summary("site", "--download")["position_m"] == expected and not web.requests


@pytest.mark.slow
@pytest.mark.skipif(not jupyter_lab.CHROMIUM, reason="chromium is not on PATH")
def test_the_report_in_a_browser_without_a_network(site, capsys):
    edit(site / "simulated.obs", ".{60}MARKER NAME", f"{MARKUP:60}MARKER NAME")
    (site / "<b>.txt").write_text("A note")
    assert summary("site", "--moving")["moving"] and "\x1b" not in capsys.readouterr().out
    with jupyter_lab.browser_page() as tab:
        requested = []
        tab.context.set_offline(True)
        tab.on("request", lambda request: requested.append(request.url))
        tab.goto((site.parent / "solution/report.html").as_uri())
        assert tab.inner_text("h1") == "Last position of " + MARKUP.replace("\x1b", "?")
        assert "site/<b>.txt" in tab.inner_text("body")
        assert not tab.locator("script, b, code, pre").count()
        for part in ".verdict", "#position", "#source":
            box = tab.locator(part).bounding_box()
            assert box["y"] + box["height"] < 768
        assert tab.locator("h2").all_inner_texts()[2:7] == [
            "Convergence", "Track", "Sky", "Residuals", "Troposphere",
        ]  # fmt: skip
        assert tab.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 5
        assert all(url.startswith(("file:", "data:")) for url in requested)


# The quantities in the page's text whose characters do not all stand on one line
BROKEN = r"""() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
    for (let node; (node = walker.nextNode()); ) {
        for (const found of node.data.matchAll(/[\d.]+( (m|cm|mm|s|%)(?!\w)|" [NSEW])/g)) {
            const range = document.createRange();
            range.setStart(node, found.index);
            range.setEnd(node, found.index + found[0].length);
            if (range.getClientRects().length > 1) broken.push(found[0]);
        }
    }
    return broken;
}"""


@pytest.mark.slow
@pytest.mark.skipif(not jupyter_lab.CHROMIUM, reason="chromium is not on PATH")
def test_units_stay_with_their_numbers_at_any_width(site, made):
    summary("site", "--known-position", *made[1] + 0.5)
    with jupyter_lab.browser_page() as tab:
        tab.goto((site.parent / "solution/report.html").as_uri())
        for width in range(320, 1300, 20):
            tab.set_viewport_size({"width": width, "height": 700})
            assert tab.evaluate(BROKEN) == [], width
            assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_a_real_station_among_other_files(data, site, no_charts):
    found = summary(data / "WTZZ", data / "products", data / "antennas")
    known_m = real_sets.arguments(data, "WTZZ")["known_position_m"]
    assert np.linalg.norm(np.subtract(found["position_m"], known_m)) < 0.02
    assert found["weighted"] and not found["attention"] and found["frame"] == "IGb14"
    assert not any("igs20" in warning for warning in found["warnings"])
