"""The laboratory stands without the receiver. `make lint` holds the order of the folders."""

import shutil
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
    assert "integers" in folders and not folders & {"receiver", "plot", "cli", "studies"}


@pytest.mark.slow
def test_a_fresh_kernel_completes_and_explains_what_is_imported_on_first_use():
    with run_kernel() as kernel:
        kernel.execute_interactive("import kepler_ppp as kp", timeout=60)
        matches = kernel.complete("kp.wai", reply=True, timeout=60)["content"]["matches"]
        found = kernel.inspect("kp.waits(", reply=True, timeout=60)["content"]["data"]
    assert [name.split(".")[-1] for name in matches] == ["waits"]
    assert "How long each case waits" in found["text/plain"]


@pytest.mark.slow
def test_the_figures_are_drawn_with_the_receiver_deleted(tmp_path):
    shutil.copy(ROOT / "kepler_ppp.py", tmp_path)
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    without = shutil.ignore_patterns("receiver")
    shutil.copytree(ROOT / "kepler_support", tmp_path / "kepler_support", ignore=without)
    program = """
import sys, kepler_ppp as kp
sys.argv[1:] = "figures -p duration_s 20".split()
print(kp.__file__)
sys.exit(kp.main())
"""
    assert str(tmp_path) in python(program, tmp_path)
    assert len(list(tmp_path.glob("figures/fig*.png"))) == 9
