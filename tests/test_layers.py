"""The laboratory stands without the receiver. `make lint` holds the order of the folders."""

import subprocess
import sys
from pathlib import Path

import pytest
from jupyter_client.manager import run_kernel

ROOT = Path(__file__).parent.parent


def python(program, folder):
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_simulated_run_imports_no_receiver_plot_study_or_command():
    program = "import sys, kepler_ppp as kp; kp.solve(kp.simulate(), fix=True); print(*sys.modules)"
    names = [name.split(".") for name in python(program, ROOT).split()]
    folders = {name[1] for name in names if name[0] == "kepler_support" and len(name) > 1}
    assert "ambiguities" in folders
    assert not folders & {"formats", "plot", "receiver", "studies", "course", "cli"}


@pytest.mark.slow
def test_a_fresh_kernel_completes_and_explains_what_is_imported_on_first_use():
    with run_kernel() as kernel:
        kernel.execute_interactive("import kepler_ppp as kp", timeout=60)
        matches = kernel.complete("kp.wai", reply=True, timeout=60)["content"]["matches"]
        found = kernel.inspect("kp.waits(", reply=True, timeout=60)["content"]["data"]
    assert [name.split(".")[-1] for name in matches] == ["waits"]
    assert "How long each case waits" in found["text/plain"]
