"""The cases that the paper's figures show side by side."""

from collections.abc import Mapping
from typing import Any

import kepler_ppp as kp
from kepler_support.core import checks
from kepler_support.records.states import term_table
from kepler_support.simulation import constellation, stage

MOST_CASES = 4


def read_cases(cases: Mapping[Any, Any] | None, /, **fields: Any) -> dict[str, kp.Scenario]:
    """Returns a `Scenario` for each of the `cases`, by its name. One that is bad is refused by it.

    cases: a dict from one to four names to the fields that each changes. A case may name a "world"
        of `WORLDS`, whose levels replace the `fields`; its own fields replace both. None stands for
        one case, with an empty name.
    **fields: those of `Scenario` that hold for all.

    >>> cases = kp.read_cases({"Kepler": {}, "Real": {"world": "final products"}}, interval_s=30)
    >>> cases["Real"].interval_s, cases["Real"].phase_noise_m
    (30.0, 0.0007)
    """
    return by_name(cases, fields, checks_the_sky=True)


def by_name(
    cases: object, fields: Mapping[str, Any], checks_the_sky: bool
) -> dict[str, kp.Scenario]:
    if cases is None:
        return {"": _scenario({}, fields, checks_the_sky)}
    if not isinstance(cases, Mapping):
        raise ValueError(
            "cases must be a dict from names to the fields that each changes, such as"
            f" {{Kepler: {{}}, Noisy: {{phase_noise_m: 0.01}}}}, not {cases!r}"
        )
    if not 1 <= len(cases) <= MOST_CASES:
        raise ValueError(f"cases must hold 1 to {MOST_CASES} cases, not {len(cases)}")
    scenarios = {}
    for key, changes in cases.items():
        if not (name := str(key)).strip():
            raise ValueError("cases: each needs a name, and one is empty")
        if name in scenarios:
            raise ValueError(f"cases: the name {name!r} is given twice")
        try:
            scenarios[name] = _scenario({} if changes is None else changes, fields, checks_the_sky)
        except ValueError as error:
            raise ValueError(f"case {name!r}: {error}") from None
    return scenarios


def _scenario(changes: object, shared: Mapping[str, Any], checks_the_sky: bool) -> kp.Scenario:
    if not isinstance(changes, Mapping):
        raise ValueError(f"give its fields as a dict, such as {{interval_s: 30}}, not {changes!r}")
    if "seed" in changes:
        raise ValueError("the cases share the seed, so give it beside them")
    names = list(vars(kp.Scenario()))
    for name in *shared, *changes:
        checks.choice("field", name, [*names, "world"] if name in changes else names)
    own = dict(changes)
    world = kp.WORLDS[checks.choice("world", own.pop("world"), kp.WORLDS)] if "world" in own else {}
    scenario = kp.Scenario(**{**shared, **world, **own})
    if checks_the_sky:
        built = stage.build(scenario, (0,))  # refuses a hopeless one
        term_table(built.products, kp.Tuning.of(scenario))  # refuses a term with a state's name
    if len(constellation.time_s(scenario)) < 2:
        raise ValueError("duration_s must be at least interval_s: a figure needs two epochs")
    return scenario
