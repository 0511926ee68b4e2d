"""`kepler-ppp`, called in this process or from a copy of the package."""

import shutil
from unittest import mock

from kepler_support.cli import main as cli
from kepler_support.cli import runner


def command(*words):
    return cli.main([str(word) for word in words])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def given_to_the_notebook(*words):
    """The parameters that `figures` passes on, less its folder. The notebook is not run."""
    with mock.patch.object(runner, "execute") as execute:
        command(*words)
    given = execute.call_args.args[2]
    del given["figure_dir"]
    return given


def copy_of_the_package(folder, without=""):
    """A Python that starts in this folder imports the copy."""
    root, left_out = runner.PACKAGE.parent, shutil.ignore_patterns(without)
    for name in "kepler_support", "notebooks":
        shutil.copytree(root / name, folder / name, ignore=left_out)
    shutil.copy(root / "kepler_ppp.py", folder)
    return folder
