"""Checking a scenario of any kind, with or without a sweep, so that it can be run."""

from gnssins.base.errors import InputError
from gnssins.study.running.sweep import Sweep
from gnssins.study.scenario.kinds import Study
from gnssins.study.scenario.options import Options


def check_scenario(study: Study) -> str:
    """Find all that can be found wrong without running; say in a line what would run."""
    return study.check() if study.settings.sweep is None else str(Sweep(study, Options()))


def checked_scenario(study: Study, options: Options) -> Study | Sweep:
    """What to call ``run`` on."""
    for name in ("scheduler", "resume", "only_run"):
        if getattr(options, name) is not getattr(Options, name) and name not in study.options:
            flag, kind = name.replace("_", "-"), study.settings.kind
            raise InputError(f"{flag} has no effect on a scenario of kind {kind}: leave it out")
    if study.settings.sweep is not None:
        return Sweep(study, options)
    study.check()
    return study
