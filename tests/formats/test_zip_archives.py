"""A zip of several files is a folder, and an empty file is called empty."""

import gzip
import io
import zipfile

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.receiver.loading.antenna_overrides import Overrides
from kepler_support.receiver.loading.load import assemble
from kepler_support.receiver.report.input_files import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
KINDS = "observations", "orbits", "clocks", "biases", "antennas"
CLUTTER = dict.fromkeys(["__MACOSX/log/._a", "log/.DS_Store", "log/Thumbs.db", "desktop.ini"], "x")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    scenario = kp.Scenario(start_s=14_400, duration_s=120, interval_s=30)
    written = kp.write_files(kp.simulate(scenario), tmp_path_factory.mktemp("made"))
    return {kind: written[kind] for kind in KINDS}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")


def zipped(contents):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return packed.getvalue()


def saved(name, content):
    with open(name, "wb") as file:
        file.write(content)
    return name


def reasons(*given):
    return {str(path): why for path, why in Inputs(map(str, given), False).unused.items()}


def test_one_zip_serves_every_argument_and_writes_nothing(files, tmp_path):
    content = {kind: path.read_bytes() for kind, path in files.items()}
    inside = {
        "log/": "",
        "log\\day 1\\a": content["observations"],
        "../b.gz": gzip.compress(content["orbits"]),
        f"{tmp_path}/c": content["clocks"],
        "more.zip": zipped({"d": content["biases"], "e": content["antennas"]}),
        "notes.docx": zipped({"a.xml": "<a/>", "b.xml": "<b/>"}),
    }
    path = saved("site.zip", zipped(inside | CLUTTER))
    found, expected = kp.load(**dict.fromkeys(KINDS, path)), kp.load(**files)
    assert found.notes == expected.notes
    assert np.array_equal(kp.solve(found).position_m, kp.solve(expected).position_m)
    inputs = Inputs([path], False)
    assert all(len(inputs.used[kind]) == 1 for kind in KINDS)
    assert inputs.used["observations"][0].as_posix() == "site.zip/log/day 1/a"
    assert all("notes.docx" in str(unused) for unused in inputs.unused)
    assert sorted(made.name for made in tmp_path.rglob("*")) == ["here", "site.zip"]


def test_clutter_beside_one_file_leaves_a_packed_file(files):
    path = saved("site.zip", zipped({"a": files["observations"].read_bytes()} | CLUTTER))
    assert len(kp.load(**files | {"observations": path})) == 5 and not reasons(path)


def test_a_file_is_picked_by_its_path_and_a_missing_one_is_named(files):
    path = saved("site.zip", zipped({"a": files["observations"].read_bytes(), "b": "A note"}))
    assert len(kp.load(**files | {"observations": "site.zip/a"})) == 5 and not reasons("site.zip/a")
    with pytest.raises(ValueError, match=r"site\.zip/c: the archive holds no such file"):
        kp.load(**files | {"observations": "site.zip/c"})
    with pytest.raises(ValueError, match="none of its 2 files is an SP3 orbit file"):
        kp.load(**files | {"orbits": path})


@pytest.mark.parametrize(
    ("fault", "cause"), [("cut", "damaged"), ("changed", "damaged"), ("locked", "password")]
)
def test_a_zip_that_cannot_be_unpacked_says_why(files, fault, cause):
    packed = bytearray(zipped({"a": files["clocks"].read_bytes(), "b": "A note"}))
    if fault == "cut":
        del packed[-200:]
    elif fault == "changed":
        packed[2000] ^= 1
    else:
        packed[packed.index(b"PK\x01\x02") + 8] |= 1
    path = saved("site.zip", packed)
    with pytest.raises(ValueError, match=rf"site\.zip.*{cause}"):
        kp.load(**files | {"clocks": path})
    inputs = Inputs(map(str, [files["observations"], files["orbits"], path]), False)
    assemble(inputs.used["observations"], inputs.products, "E", None, Overrides())
    assert any(why.alarm and cause in why.text for why in inputs.unused.values())


def test_a_document_is_listed_once_and_a_huge_archive_is_refused(files):
    document = saved("notes.docx", zipped({"a.xml": "<a/>", "b.xml": "<b/>"}))
    huge = saved("huge.zip", zipped({str(i): "" for i in range(2001)}))
    found = reasons(files["observations"], document, huge)
    assert found.keys() == {document, huge} and "over 2,000 files" in found[huge].text


@pytest.mark.parametrize(
    "content", [b"", b" \r\n", gzip.compress(b""), zipped({"a": ""})], ids=range(4)
)
def test_an_empty_file_is_called_empty(content):
    with pytest.raises(ValueError, match=r"site\.obs: the file is empty"):
        Inputs([saved("site.obs", content)], False)
