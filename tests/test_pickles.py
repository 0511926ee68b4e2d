"""Every kind of record that a release could pickle opens, and works as one made today does.

`python tests/test_pickles.py FILE`, run on a release, wrote its file in `releases/`.
"""

import contextlib
import copy
import dataclasses
import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import kepler_ppp as kp

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
FILES = sorted(Path(__file__).with_name("releases").glob("*.pickle.xz"))
SHORT = kp.Scenario(duration_s=300, interval_s=100, terms=[kp.Term("own", sigma=0.01)])


def line():
    return kp.plot.Chart("Title", "x", "y").errors([0, 1], [1, 0], [2, 1], "E1").level(0.5, "half")


def records(folder):
    """By kind. Those that a release lacks are left out."""
    run = kp.simulate(SHORT)
    station = kp.Scenario(**kp.WORLDS["final products"], duration_s=1800, interval_s=60)
    loaded = kp.load(**kp.write_files(run, folder))
    study = kp.waits({"a": SHORT}, 2, 2)
    made = {
        "scenario": dataclasses.replace(SHORT, shells=[(4, 2, 1, 1e6, 55)]),
        "tuning": run.tuning,
        "measurements": run,
        "loaded": loaded,
        "corrected": kp.precorrect(run),
        "solution": kp.solve(run, fix=True),
        "real solution": kp.solve(loaded),
        "batch": kp.monte_carlo(SHORT, 2),
        "summary": kp.sweep([SHORT], 2)[0],
        "waits": study,
        "interval": study.quantile_s(),
        "twin": kp.twin(kp.simulate(station)),
        "sky": kp.sky(SHORT),
        "layout": kp.state_layout(run),
        "step": list(kp.filter_steps(run))[-1],
        "network": kp.Network(),
        "network's errors": kp.network_analysis(kp.Network()),
        "table": kp.plot.Table(["a"], [[1]]),
        "reply": kp.check(1, 1, "Hint"),
        "controls": (kp.plot.Slider(1, 0, 2), kp.plot.Choice([1]), kp.plot.Counter(0)),
        "chart": line(),
        "panels": kp.plot.panels("Both", line(), line()),
        "sky chart": kp.plot.SkyChart("Sky").lines([0, 90], [10, 20], "a"),
        "space chart": kp.plot.SpaceChart("Space"),
        "animation": kp.plot.animation({"a": line(), "b": line()}),
        "diagram": kp.plot.diagram("line of sight"),
    }
    if hasattr(kp, "error_budget"):
        made["budget"] = kp.error_budget(SHORT)
        made["cases chart"] = kp.plot.side_by_side({"a": line(), "b": line()})
    return made


def shown(picture):
    return [len(picture.figure().data)]


def final_m(measurements):
    return kp.solve(measurements).position_m[-1]


USES = {
    "scenario": lambda scenario: final_m(kp.simulate(scenario)),
    "tuning": lambda tuning: tuning.assuming({"phase_noise_m": 1}).phase_noise_m,
    "measurements": lambda run: final_m(run.window(100)),
    "loaded": final_m,
    "corrected": lambda corrected: corrected.geometry[0].tropo_mapping,
    "solution": lambda solution: solution.total_multipath_error_m,
    "batch": lambda batch: kp.Summary.of(batch, 0.2).rms_error_m,
    "waits": lambda study: [*study.ratio(), *shown(kp.plot.waits(study))],
    "twin": lambda twin: kp.covariance_analysis(twin).position_sigma_m[-1],
    "layout": lambda layout: [
        *kp.transformation(layout).sum(0),
        *kp.process_model(layout, 1)[1][4],
    ],
    "network": lambda network: network == kp.Network(),
    "chart": lambda chart: shown(kp.plot.panels("", chart.errors([0], [0], [1], "b"), line())),
    "budget": lambda budget: [*budget.sigma_m, *shown(kp.plot.budget(budget))],
}


def public_numbers(record):
    """Every public attribute that holds numbers. Reading them all also runs the properties."""
    values = {name: getattr(record, name) for name in dir(record) if not name.startswith("_")}
    return {n: v for n, v in values.items() if isinstance(v, np.ndarray) and v.dtype.kind in "fib"}


@pytest.fixture(scope="module")
def todays(tmp_path_factory):
    return records(tmp_path_factory.mktemp("files"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name[:7])
def test_what_a_release_pickled_works_as_if_it_were_made_today(path, todays):
    stored = pickle.loads(lzma.decompress(path.read_bytes()))
    assert len(stored) >= 26
    close = {"rtol": 1e-3, "atol": 2e-3}
    for kind, pickled in stored.items():
        old, new = pickle.loads(pickled), copy.deepcopy(todays[kind])
        assert isinstance(new, type(old)) and repr(old), kind
        numbers = public_numbers(new)
        for name, values in public_numbers(old).items():
            np.testing.assert_allclose(values, numbers[name], **close, err_msg=f"{kind}: {name}")
        if kind in USES:
            np.testing.assert_allclose(USES[kind](old), USES[kind](new), **close, err_msg=kind)
        if hasattr(old, "to_dict"):
            assert shown(old) == shown(new) and "image/png" in old._repr_mimebundle_(), kind


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        pickles = {kind: pickle.dumps(record) for kind, record in records("files").items()}
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(pickles)))
