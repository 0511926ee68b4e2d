"""Runs RTKLIB's rnx2rtkp as static, ionosphere-free, float PPP, by default on GPS L1 and L2."""

import shutil
import subprocess

import numpy as np

PROGRAM = shutil.which("rnx2rtkp")
SETTINGS = {
    "pos1-posmode": "ppp-static",
    "pos1-frequency": "2",
    "pos1-elmask": "10",
    "pos1-ionoopt": "dual-freq",
    "pos1-tropopt": "est-ztd",
    "pos1-sateph": "precise",
    "pos1-tidecorr": "1",
    "pos1-posopt1": "on",  # satellite antennas
    "pos1-posopt2": "on",  # the receiver's antenna
    "pos1-posopt3": "on",  # wind-up
    "pos1-navsys": "1",
    "pos2-armode": "off",
    "ant1-anttype": "*",
    "out-solformat": "xyz",
}


def final_position_m(folder, observations, products, antennas, changes=()):
    """`products` lists navigation, SP3 and clock files, with the extensions that RTKLIB wants."""
    settings = SETTINGS | {"file-satantfile": antennas, "file-rcvantfile": antennas} | dict(changes)
    (folder / "ppp.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    command = [
        PROGRAM,
        "-k",
        folder / "ppp.conf",
        "-o",
        folder / "ppp.pos",
        observations,
        *products,
    ]
    subprocess.run(command, check=True, capture_output=True)
    words = (folder / "ppp.pos").read_text().splitlines()[-1].split()
    assert words[5] == "6", "RTKLIB gave no PPP solution"
    return np.array(words[2:5], float)
