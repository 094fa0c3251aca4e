"""Checking and running a scenario of any kind, with or without a sweep."""

from gnssins.base.errors import InputError
from gnssins.study.results.result import Result
from gnssins.study.running.sweep import Sweep
from gnssins.study.scenario.kinds import Scenario
from gnssins.study.scenario.options import Options


def check_scenario(scenario: Scenario) -> str:
    """Find all that can be found wrong without running; say in a line what would run."""
    return scenario._check() if scenario._settings.sweep is None else str(Sweep(scenario))


def run_scenario(scenario: Scenario, options: Options) -> Result:
    for name in ("scheduler", "resume", "only_run"):
        if getattr(options, name) is not getattr(Options, name) and name not in scenario._options:
            flag, kind = name.replace("_", "-"), scenario._settings.kind
            raise InputError(f"{flag} has no effect on a scenario of kind {kind}: leave it out")
    if scenario._settings.sweep is not None:
        return Sweep(scenario).run(options)
    scenario._check()
    return scenario._run(options)
