"""Compact RINEX on an installation that lacks its program."""

import sys

import pytest

from kepler_support.formats import hatanaka, headers
from kepler_support.formats.rinex_observations import read_observations


@pytest.mark.parametrize(
    ("lacking", "cause"),
    [("package", "is missing"), ("program", "is missing"), ("permission", "cannot be started")],
)
def test_the_installation_is_blamed_and_not_the_file(tmp_path, monkeypatch, lacking, cause):
    rows = [
        (f"{'3.0':20}COMPACT RINEX FORMAT", headers.COMPACT[0]),
        ("", headers.COMPACT[1]),
        ("     3.04           OBSERVATION DATA    E", headers.VERSION),
        ("E    2 C1C L1C", headers.TYPES),
        ("", headers.END),
    ]
    path = tmp_path / "site.crx"
    path.write_text("".join(f"{words:60}{label}\n" for words, label in rows))
    if lacking == "package":
        monkeypatch.setitem(sys.modules, "hatanaka.bin", None)
    else:
        monkeypatch.setattr(hatanaka.resources, "files", lambda _: tmp_path)
    if lacking == "permission":
        (tmp_path / "crx2rnx").touch()
    with pytest.raises(ValueError, match=f"^the program crx2rnx {cause}.*pip install.*hatanaka"):
        read_observations(path, "E")
