"""Finding a day's products, against servers on the loopback interface."""

import gzip
import os
import time
from datetime import UTC, date, datetime

import ncompress
import pytest

import kepler_ppp as kp
from kepler_support.models.timescale import gps_seconds
from kepler_support.receiver.download import archives
from tests.helpers import loopback
from tests.helpers.loopback import CONTENTS

PUBLISHED = dict(archives.ADDRESSES)
HOUR_S, DAY_S = 3600, 86_400
MIDNIGHT_S = gps_seconds(2024, 2, 4)  # day 35
NOON = MIDNIGHT_S + 12 * HOUR_S, MIDNIGHT_S + 13 * HOUR_S
ENDS = {"orbits": "05M_ORB.SP3.gz", "clocks": "30S_CLK.CLK.gz", "biases": "01D_OSB.BIA.gz"}


def code(day, kind):
    return f"/code/2024/COD0MGXFIN_2024{day:03d}0000_01D_{ENDS[kind]}"


def rapid(day, kind):
    return f"/rapid/COD0OPSRAP_2024{day:03d}0000_01D_{ENDS[kind][:-3]}"


def wuhan(day, kind):
    folder = {"orbits": "orbit", "clocks": "clock", "biases": "bias"}[kind]
    return f"/whu/2024/{folder}/WUM0MGXRAP_2024{day:03d}0000_01D_{ENDS[kind]}"


@pytest.fixture(autouse=True)
def servers(monkeypatch, tmp_path):
    """Both centres have days 34 to 37 of 2024."""
    loopback.confine(monkeypatch)
    monkeypatch.setenv("KEPLER_PPP_SAMPLE", str(tmp_path))
    with loopback.serving("http") as web, loopback.serving("ftp") as ftp:
        local = {"CODE": f"{web.url}/code", "Wuhan": f"{ftp.url}/whu", "IGS": f"{web.url}/igs"}
        monkeypatch.setattr(archives, "ADDRESSES", local | {"CODE-rapid": f"{web.url}/rapid"})
        for day in range(34, 38):
            for kind in ENDS:
                packed = gzip.compress(CONTENTS[kind])
                web.files[code(day, kind)] = ftp.files[wuhan(day, kind)] = packed
        web.files["/igs/igs20.atx"] = web.files["/igs/igs14.atx"] = CONTENTS["antennas"]
        yield web, ftp


def days(files):
    return {kind: [int(path.name[15:18]) for path in files[kind]] for kind in ENDS}


def centres(files):
    return {path.name[:3] for kind in ENDS for path in files[kind]}


def assert_no_request(servers, span, files):
    before = [len(server.requests) for server in servers]
    assert archives.download(*span) == files
    assert [len(server.requests) for server in servers] == before


def assert_only_the_final_set_is_asked_for(servers, span, files):
    web, ftp = servers
    web.requests.clear()
    ftp.requests.clear()
    assert archives.download(*span) == files
    assert len(set(web.requests)) == 1 and "MGXFIN" in web.requests[0] and not ftp.requests


def test_a_day_comes_from_code_and_then_from_the_cache(servers, tmp_path):
    web, ftp = servers
    files = archives.download(*NOON)
    assert set(web.requests) == {code(35, kind) for kind in ENDS} | {"/igs/igs20.atx"}
    assert files["antennas"] == [tmp_path / "products" / "igs20.atx"] and not ftp.requests
    assert_no_request(servers, NOON, files)


@pytest.mark.parametrize(
    ("first_s", "last_s", "orbits", "clocks", "biases"),
    [
        (0, HOUR_S, [34, 35], [35], [35]),
        (HOUR_S, DAY_S - HOUR_S, [35], [35], [35]),
        (HOUR_S, DAY_S - 30, [35, 36], [35], [35]),
        (HOUR_S, DAY_S - 1, [35, 36], [35, 36], [35]),
        (HOUR_S, DAY_S, [35, 36], [35, 36], [35, 36]),
        (0, 2 * DAY_S - 30, [34, 35, 36, 37], [35, 36], [35, 36]),
    ],
)
def test_neighbours_come_only_near_midnight(first_s, last_s, orbits, clocks, biases):
    files = archives.download(MIDNIGHT_S + first_s, MIDNIGHT_S + last_s)
    assert days(files) == {"orbits": orbits, "clocks": clocks, "biases": biases}


def test_an_unpublished_neighbour_is_done_without_and_asked_for_later(servers, monkeypatch):
    web, _ = servers
    span = MIDNIGHT_S + HOUR_S, MIDNIGHT_S + DAY_S
    later = {code(36, kind): web.files.pop(code(36, kind)) for kind in ENDS}
    files = archives.download(*span)
    assert centres(files) == {"COD"} and days(files) == {kind: [35] for kind in ENDS}
    assert_no_request(servers, span, files)
    web.files |= later
    monkeypatch.setattr(archives, "_ASK_AGAIN_S", -1)
    assert days(archives.download(*span)) == {kind: [35, 36] for kind in ENDS}


@pytest.mark.parametrize("answer", [404, 503, b"<html>"])
def test_one_file_that_code_lacks_brings_all_from_wuhan(servers, answer):
    servers[0].files[code(35, "orbits")] = answer
    span = MIDNIGHT_S, MIDNIGHT_S + DAY_S + HOUR_S
    files = archives.download(*span)
    assert centres(files) == {"WUM"} and days(files)["orbits"] == [34, 35, 36]
    assert_only_the_final_set_is_asked_for(servers, span, files)


def test_wuhan_s_other_names_are_found(servers):
    web, ftp = servers
    del web.files[code(35, "biases")]
    ftp.files = {
        path.replace("OSB", "ABS").replace("05M", "01M"): content
        for path, content in ftp.files.items()
    }
    files = archives.download(*NOON)
    assert "01M_ORB" in files["orbits"][0].name and "ABS.BIA" in files["biases"][0].name
    assert_only_the_final_set_is_asked_for(servers, NOON, files)


def test_recent_days_come_over_the_web_and_later_give_way_to_final_ones(servers):
    web, ftp = servers
    final = {code(35, kind): web.files.pop(code(35, kind)) for kind in ENDS}
    web.files |= {rapid(35, kind): CONTENTS[kind] for kind in ENDS}
    files = archives.download(*NOON)
    assert all("COD0OPSRAP" in files[kind][0].name for kind in ENDS) and not ftp.requests
    assert_only_the_final_set_is_asked_for(servers, NOON, files)
    web.files |= final
    files = archives.download(*NOON)
    assert all("COD0MGXFIN" in files[kind][0].name for kind in ENDS)
    assert_no_request(servers, NOON, files)


def test_a_cached_rapid_set_serves_offline(servers):
    del servers[0].files[code(35, "clocks")]
    files = archives.download(*NOON)
    for server in servers:
        server.shutdown()
        server.server_close()
    assert centres(files) == {"WUM"} and archives.download(*NOON) == files


@pytest.mark.parametrize(("day", "model"), [(2, "M14.ATX"), (3, "M20.ATX")])
def test_code_s_older_products_get_its_own_antennas(servers, day, model):
    web, _ = servers
    span = (gps_seconds(2021, 5, day) + 12 * HOUR_S,) * 2
    for kind, end in ("orbits", "EPH"), ("clocks", "CLK"), ("biases", "BIA"):
        web.files[f"/code/2021/COM2156{day - 2}.{end}.Z"] = ncompress.compress(CONTENTS[kind])
    (stand_in,) = archives.download(*span)["antennas"]
    assert stand_in.name == "igs14.atx" and model in archives.antenna_misfit(*span, stand_in)
    web.files[f"/code/{model}"] = CONTENTS["antennas"]
    (own,) = archives.download(*span)["antennas"]
    assert own.name == model and not archives.antenna_misfit(*span, own)
    assert archives.download(*span, products=False)["antennas"] == [stand_in]
    assert f"/code/{model}" in archives.advice(*span)


def test_a_damaged_product_in_the_cache_is_fetched_again(servers):
    (path,) = archives.download(*NOON)["clocks"]
    path.write_bytes(path.read_bytes()[:-9])
    archives.download(*NOON)
    assert path.read_bytes() == servers[0].files[code(35, "clocks")]


def test_failure_names_every_source_after_one_file_of_each(servers, monkeypatch):
    web, ftp = servers
    monkeypatch.setattr(archives, "_today", lambda: date(2024, 2, 8))
    with pytest.raises(ValueError, match=r"2024-02-04 to 2024-02-07.*404.*550.*later") as caught:
        archives.download(NOON[0], NOON[1] + 3 * DAY_S)
    assert web.url + code(38, "biases") in str(caught.value)
    assert web.url + rapid(38, "biases") in str(caught.value)
    assert ftp.url + wuhan(38, "biases") in str(caught.value)
    assert len(web.requests) == 2 and all("/bias/" in path for path in ftp.requests)


def test_names_and_antennas_change_with_week_2238(servers):
    web, _ = servers
    for kind, end in ("orbits", "EPH"), ("clocks", "CLK"), ("biases", "BIA"):
        web.files[f"/code/2022/COM22376.{end}.Z"] = ncompress.compress(CONTENTS[kind])
    web.files["/code/M20.ATX"] = CONTENTS["antennas"]
    change_s = 2238 * 7 * DAY_S
    assert archives.download(change_s - HOUR_S, change_s - 30)["antennas"][0].name == "M20.ATX"
    assert len(web.requests) == 4  # the next day's orbits are in another frame
    after = archives.advice(change_s, change_s + HOUR_S)
    assert "/2022/COD0MGXFIN_20223310000_01D_05M_ORB.SP3.gz" in after and "igs20.atx" in after


def test_antennas_from_before_the_observations_are_renewed(servers):
    web, _ = servers
    (path,) = archives.download(*NOON, products=False)["antennas"]
    old_s = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
    os.utime(path, (old_s, old_s))
    web.files["/igs/igs20.atx"] *= 2
    archives.download(*NOON, products=False)
    assert path.read_bytes() == CONTENTS["antennas"] * 2 and len(web.requests) == 2

    os.utime(path, (old_s, old_s))
    web.files["/igs/igs20.atx"] = b""
    files = archives.download(*NOON)
    assert files["antennas"] == [path] and path.read_bytes() == CONTENTS["antennas"] * 2
    assert_no_request(servers, NOON, files)


def test_only_what_is_asked_for_is_fetched():
    assert set(archives.download(*NOON, antennas=False)) == set(ENDS)
    assert set(archives.download(*NOON, products=False)) == {"antennas"}


def test_absurd_spans_are_refused_before_any_request(servers):
    future_s = time.time() - datetime(1980, 1, 6, tzinfo=UTC).timestamp() + 2 * DAY_S
    for span, cause in [
        ((NOON[0], NOON[0] + 31 * DAY_S), "32 days"),
        ((future_s, future_s), "future"),
        (NOON[::-1], "before the first"),
    ]:
        with pytest.raises(ValueError, match=cause):
            archives.download(*span)
    assert not any(server.requests for server in servers)


def test_advice_gives_the_published_addresses(monkeypatch):
    monkeypatch.setattr(archives, "ADDRESSES", PUBLISHED)
    advice = archives.advice(MIDNIGHT_S, MIDNIGHT_S + 400 * DAY_S + HOUR_S)
    for kind in ENDS:
        assert f"aiub.unibe.ch/download/CODE_MGEX/CODE{code(35, kind)[5:]}" in advice
        assert f"https://www.aiub.unibe.ch/download/CODE{rapid(35, kind)[6:]}" in advice
        assert f"ftp://igs.gnsswhu.cn/pub/whu/phasebias{wuhan(35, kind)[4:]}" in advice
    assert "https://files.igs.org/pub/station/general/igs20.atx" in advice
    assert "up to 2025-03-10" in advice and "orbits of 2024-02-03" in advice
    assert len(advice.splitlines()) < 19


@pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
def test_what_is_downloaded_loads(servers, data, monkeypatch):
    web, _ = servers
    monkeypatch.setattr(archives, "_today", lambda: date(2026, 6, 1))
    for path in data.glob("F9P/COD*"):
        web.files[f"/code/2026/{path.name}"] = path.read_bytes()
    web.files["/igs/igs20.atx"] = gzip.decompress((data / "F9P/igs20_trim.atx.gz").read_bytes())
    first_s = gps_seconds(2026, 5, 1)
    files = archives.download(first_s, first_s + HOUR_S)
    assert len(kp.load(data / "F9P/ECJ02_26050100_01H.obs.gz", **files).satellites) >= 5
