"""The sample and the fetching of single files, against servers on the loopback interface."""

import errno
import gzip
import hashlib
import io
import json
import socket

import ncompress
import pytest

import kepler_ppp as kp
from kepler_support.cli import main as cli
from kepler_support.receiver.download import file_cache, sample
from tests.helpers import loopback
from tests.helpers.loopback import CONTENTS

ANTEX = CONTENTS["antennas"]
PUBLISHED = list(sample.SOURCES.values())


@pytest.fixture(autouse=True)
def web(monkeypatch):
    """A server that stands in for every source."""
    loopback.confine(monkeypatch)
    with loopback.serving("http") as server:
        for name, source in list(sample.SOURCES.items()):
            content = server.files[f"/{name}"] = name.encode() if source.sha256 else ANTEX
            checksum = source.sha256 and hashlib.sha256(content).hexdigest()
            local = source._replace(url=f"{server.url}/{name}", sha256=checksum)
            monkeypatch.setitem(sample.SOURCES, name, local)
        yield server


@pytest.fixture(params=["http", "ftp"])
def server(request):
    with loopback.serving(request.param) as server:
        server.files["/a.atx"] = ANTEX
        yield server


@pytest.fixture
def served(tmp_path):
    return sample.download(tmp_path / "sample")


def test_the_sample_is_downloaded_once(web, tmp_path):
    out = tmp_path / "out"
    assert kp.sample_files(out) is None
    for _ in range(2):
        assert cli.main(["sample", "--out", str(out)]) == 0
    assert {f"/{path.name}": path.read_bytes() for path in out.iterdir()} == web.files
    assert web.requests == list(web.files)
    assert len(kp.sample_files(out)["orbits"]) == 2


def test_damaged_files_in_the_cache_are_fetched_again(web, served):
    damaged = [next(iter(sample.SOURCES)), "igs14.atx"]
    for name in damaged:
        (served / name).write_bytes(web.files[f"/{name}"][:-30])
    web.requests.clear()
    sample.download(served)
    assert web.requests == [f"/{name}" for name in damaged]
    assert all((served / name).read_bytes() == web.files[f"/{name}"] for name in damaged)


def test_each_station_gets_its_own_observations_and_position(served):
    for station, x_m in ("WTZZ", 4075579.177), ("ESBC", 3582104.766):
        files = kp.sample_files(served, station)
        assert [path.name[:4] for path in files["observations"]] == [station]
        assert files["known_position_m"][0] == x_m
        assert files["antennas"] == [served / "igs14.atx"]
    with pytest.raises(ValueError, match="station: 'esbc' is not known; did you mean ESBC"):
        kp.sample_files(served, "esbc")


def test_a_folder_of_the_first_release_still_gives_wettzell(served):
    next(served.glob("ESBC*")).unlink()
    (served / "igs14.atx").rename(served / "igs20.atx")
    assert kp.sample_files(served)["antennas"] == [served / "igs20.atx"]
    assert kp.sample_files(served, "ESBC") is None


@pytest.mark.parametrize(
    ("index", "content", "cause"),
    [(0, b"other", "hash"), (1, 404, "404"), (-1, b"<html>", "web page")],
)
def test_a_bad_download_is_named_and_not_kept(web, tmp_path, capsys, index, content, cause):
    name = list(sample.SOURCES)[index]
    web.files[f"/{name}"] = content
    assert cli.main(["sample", "--out", str(tmp_path / "out")]) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert f"{name} could not be downloaded from {web.url}/{name}" in message and cause in message
    assert not (tmp_path / "out" / name).exists()


def test_addresses_and_checksums_are_those_of_the_test_data(data):
    listed = set()
    for name, s in json.loads((data / "sources.json").read_text()).items():
        if s.get("gzipped_here"):
            s["sha256"] = hashlib.sha256(gzip.decompress((data / name).read_bytes())).hexdigest()
        listed.add((s.get("url"), s["sha256"]))
    assert {(s.url, s.sha256) for s in PUBLISHED if s.sha256} <= listed


@pytest.mark.parametrize(
    ("argument", "content", "cause"),
    [
        ("antennas", b"", "empty"),
        ("antennas", b"Down for maintenance\n", "not an ANTEX antenna file"),
        ("antennas", ANTEX[:-40], "cut short"),
        ("orbits", CONTENTS["clocks"], "it is a RINEX clock file"),
        ("orbits", CONTENTS["orbits"].removesuffix(b"EOF\n"), "cut short"),
        ("orbits", gzip.compress(CONTENTS["orbits"])[:-4], "cut short"),
        ("orbits", gzip.compress(CONTENTS["orbits"])[:-8] + bytes(8), "damaged"),
        ("biases", CONTENTS["biases"].removesuffix(b"%=ENDBIA\n"), "cut short"),
        ("clocks", ncompress.compress(CONTENTS["clocks"])[:-8], "cut short"),
        ("clocks", CONTENTS["clocks"].split(b"AS ")[0], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_content_is_checked_before_a_file_takes_its_name(web, tmp_path, argument, content, cause):
    web.files["/file"] = content
    with pytest.raises(ValueError, match=f"^file could not be .*/file: .*{cause}") as caught:
        file_cache.fetch(f"{web.url}/file", tmp_path, argument)
    assert ".draft" not in str(caught.value) and not list(tmp_path.iterdir())


def test_real_files_pass_the_check(web, data, tmp_path):
    for argument, name in {
        "orbits": "F9P/COD0MGXFIN_20261210000_01D_05M_ORB.SP3.gz",
        "clocks": "F9P/COD0MGXFIN_20261210000_01D_30S_CLK.CLK.gz",
        "biases": "formats/WUM0MGXRAP_20230320000_01D_01D_OSB.BIA",
        "antennas": "WTZZ/igs20_wettzell_trim.atx",
    }.items():
        content = web.files[f"/{name}"] = (data / name).read_bytes()
        assert file_cache.fetch(f"{web.url}/{name}", tmp_path, argument).read_bytes() == content


@pytest.mark.parametrize("mishap", ["busy", "drop", "cut", "stall"])
def test_a_passing_fault_is_overcome(server, tmp_path, monkeypatch, mishap):
    if mishap == "stall":
        monkeypatch.setattr(file_cache, "READ_TIMEOUT_S", 0.3)
    server.mishaps = [mishap]
    assert file_cache.fetch(f"{server.url}/a.atx", tmp_path, "antennas").read_bytes() == ANTEX
    assert len(server.requests) == 2


@pytest.mark.parametrize(("status", "attempts"), [(503, 3), (429, 3), (404, 1), (403, 1)])
def test_only_answers_that_may_change_are_asked_for_again(web, tmp_path, status, attempts):
    web.files["/a.atx"] = status
    with pytest.raises(ValueError, match=f"answered {status}"):
        file_cache.fetch(f"{web.url}/a.atx", tmp_path, "antennas")
    assert len(web.requests) == attempts


def test_a_reply_that_ends_early_on_a_whole_antenna_is_refused(web, tmp_path):
    web.files["/a.atx"], web.mishaps = ANTEX * 2, ["cut"] * 3
    with pytest.raises(ValueError, match=r"broke off|bytes arrived"):
        file_cache.fetch(f"{web.url}/a.atx", tmp_path, "antennas")


@pytest.mark.parametrize("scheme", ["http", "ftp"])
def test_a_server_that_cannot_be_reached_is_tried_once(tmp_path, capsys, scheme):
    with socket.socket() as deaf, pytest.raises(ValueError, match="cannot be reached"):
        deaf.bind(("127.0.0.1", 0))
        file_cache.fetch(
            f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}/a.atx", tmp_path, "antennas"
        )
    assert "again" not in capsys.readouterr().err


def test_a_full_disk_is_named(server, tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(file_cache, "open", lambda *_: Full(), raising=False)
    with pytest.raises(ValueError, match="is on a full disk") as caught:
        file_cache.fetch(f"{server.url}/a.atx", tmp_path, "antennas")
    assert len(server.requests) == 1 and not isinstance(caught.value, file_cache.FetchError)


def test_a_folder_that_cannot_be_made_is_named(web, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match=r"cache cannot be written to.*KEPLER_PPP_SAMPLE"):
        sample.download(tmp_path / "file" / "cache")
    assert not web.requests


def test_a_terminal_shows_progress(web, tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    file_cache.fetch(f"{web.url}/igs14.atx", tmp_path, "antennas")
    assert "100%" in terminal.getvalue()
