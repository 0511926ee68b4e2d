"""No header line of a current version counts as damage."""

import hatanaka
import pytest
from test_damage import antenna, antennas, antex, clocks, observed, rinex
from test_formats import header, saved, unnoted

from kepler_support.formats import text_files

# Those of RINEX 2.11, 3.05 and 4.02 that `rinex` does not write
OBSERVATION_LINES = {
    "PGM / RUN BY / DATE": "writer              agency              20200626 000000 UTC",
    "COMMENT": "see the DOI",
    "MARKER NUMBER": "10118M001",
    "MARKER TYPE": "GEODETIC",
    "OBSERVER / AGENCY": "someone             agency",
    "REC # / TYPE / VERS": "1                   RECEIVER            1.0",
    "APPROX POSITION XYZ": "  3582105.2910   532589.7313  5232754.8054",
    "ANTENNA: DELTA X/Y/Z": "        0.0000        0.0000        0.0000",
    "ANTENNA: PHASECENTER": "E L1X   0.0010        0.0020        0.0900",
    "ANTENNA: B.SIGHT XYZ": "        0.0000        0.0000        1.0000",
    "ANTENNA: ZERODIR AZI": "        0.0000",
    "ANTENNA: ZERODIR XYZ": "        1.0000        0.0000        0.0000",
    "CENTER OF MASS: XYZ": "        0.0000        0.0000        0.0000",
    "DOI": "https://doi.org/10.1234/example",
    "LICENSE OF USE": "CC BY 4.0",
    "STATION INFORMATION": "https://example.org/site.log",
    "SIGNAL STRENGTH UNIT": "DBHZ",
    "INTERVAL": "    30.000",
    "TIME OF LAST OBS": "  2020     6    25     0     5   30.0000000     GPS",
    "RCV CLOCK OFFS APPL": "     0",
    "SYS / DCBS APPLIED": "E",
    "SYS / PCVS APPLIED": "E",
    "SYS / SCALE FACTOR": "E    1",
    "SYS / PHASE SHIFT": "E L1X  0.00000",
    "GLONASS SLOT / FRQ #": "  1 R01  1",
    "GLONASS COD/PHS/BIS": " C1C    0.000 C1P    0.000 C2C    0.000 C2P    0.000",
    "WAVELENGTH FACT L1/2": "     1     1",
    "LEAP SECONDS": "    18    18  1929     7GPS",
    "# OF SATELLITES": "    15",
    "PRN / # OF OBS": "   E01     5     5     5     5     5     5     5",
}
CLOCK_LABELS = (
    "PGM / RUN BY / DATE", "COMMENT", "SYS / # / OBS TYPES", "TIME SYSTEM ID", "LEAP SECONDS",
    "LEAP SECONDS GNSS", "SYS / DCBS APPLIED", "SYS / PCVS APPLIED", "# / TYPES OF DATA",
    "STATION NAME / NUM", "STATION CLK REF", "ANALYSIS CENTER", "# OF CLK REF", "ANALYSIS CLK REF",
    "# OF SOLN STA / TRF", "SOLN STA NAME / NUM", "# OF SOLN SATS", "PRN LIST", "DOI",
    "LICENSE OF USE",
)  # fmt: skip


def before(label, content, more):
    at = content.rindex("\n", 0, content.index(label)) + 1
    return content[:at] + more + content[at:]


@pytest.mark.parametrize("pack", [str, hatanaka.rnx2crx])
@pytest.mark.parametrize("full", [False, True])
def test_observation_headers(tmp_path, pack, full):
    plain = rinex(old=False).replace("3.04", "4.02", 1)
    lines = OBSERVATION_LINES | ({"DOI": "10.1234/".ljust(60, "X")} if full else {})
    more = header(*((words, label) for label, words in lines.items()))
    event = f">{'':30}4{len(lines):3d}\n{more}"
    content = before("> 2020 06 25 00 02", before("END OF HEADER", plain, more), event)
    found = unnoted(observed(saved(tmp_path, pack(content))))
    assert found == unnoted(observed(saved(tmp_path, plain)))


@pytest.mark.parametrize(
    ("opening", "width"), [("     3.00           C", 60), (f"{3.04:<21}C", 65)]
)
def test_clock_headers(tmp_path, opening, width):
    content = f"{opening:{width}}RINEX VERSION / TYPE\n"
    content += "".join(f"{'':{width}}{label}\n" for label in (*CLOCK_LABELS, "END OF HEADER"))
    content += "AS E01       2020 06 25 00 00  0.000000  1   -0.125000000000E-03\n"
    assert list(unnoted(clocks(saved(tmp_path, content))).values()) == [-0.125e-3]


def test_antex_1_4(tmp_path):
    plain = antex(antenna("A"))
    described = header(
        ("ROBOT               AGENCY                   1    25-JUN-20", "METH / BY / # / DATE"),
        ("     2", "# OF FREQUENCIES"),
        ("  2000     1     1     0     0    0.0000000", "VALID FROM"),
        ("  2030     1     1     0     0    0.0000000", "VALID UNTIL"),
        ("IGS20_2405", "SINEX CODE"),
        ("2.0 is a later ANTEX VERSION", "COMMENT"),
    )
    errors = header(("   G02", "START OF FREQ RMS"), ("      0.10" * 3, "NORTH / EAST / UP"))
    errors += "   NOAZI" + "    0.10" * 4 + "\n" + header(("   G02", "END OF FREQ RMS"))
    content = before("END OF HEADER", plain, described.splitlines(keepends=True)[-1])
    content = before("END OF ANTENNA", before("START OF FREQUENCY", content, described), errors)
    assert unnoted(antennas(saved(tmp_path, content))) == unnoted(antennas(saved(tmp_path, plain)))


@pytest.mark.parametrize("label", ["ANTEX VERSION", "ANTEX VERSION / SYST"])
@pytest.mark.parametrize("joined_to", ["", antex(antenna("A"))], ids=["alone", "joined"])
def test_antex_2_is_refused_by_name(tmp_path, label, joined_to):
    content = header(
        ("     2.0", label),
        ("", "END OF HEADER"),
        ("", "START OF ANTENNA"),
        ("SOME ANTENNA    NONE", "TYPE / SN"),
        ("", "END OF ANTENNA"),
    )
    with pytest.raises(
        text_files.FileError, match=r"file\.TXT, line \d+: ANTEX 2\.0 is not read.*1\.4"
    ):
        antennas(saved(tmp_path, joined_to + content))
