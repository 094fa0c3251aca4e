import re
import runpy
import sys
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_autopilot_strays_as_far_as_its_navigator(tmp_path, monkeypatch):
    example = run("jsbsim_route.py", monkeypatch, str(tmp_path / "route.png"))
    assert (tmp_path / "route.png").read_bytes().startswith(b"\x89PNG")
    hybrid, reset = (
        example["tracks"][name][:, example["OUTAGE_S"][1] - 1] for name in ("hybrid", "reset")
    )
    assert hybrid[3] < reset[3]
    # Both believe that they are at about the same place, so the truths differ as the errors do.
    assert np.linalg.norm(hybrid[1:3] - reset[1:3]) > 0.3 * (reset[3] - hybrid[3])
    assert all(track[3, -1] < 30 for track in example["tracks"].values())


def test_dme_ranges_bound_the_error(monkeypatch, capsys):
    run("dme.py", monkeypatch)
    _, unaided_sigma_m, error_m, sigma_m = map(int, re.findall(r"\d+", capsys.readouterr().out))
    assert error_m < 3 * sigma_m and sigma_m < 50 < unaided_sigma_m
