import re
import runpy
import sys
from pathlib import Path

import numpy as np

import gnssins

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


def test_dme_ranges_bound_the_error_and_their_biases_are_found(monkeypatch, capsys):
    example = run("dme.py", monkeypatch)
    numbers = list(map(int, re.findall(r"-?\d+", capsys.readouterr().out)))
    _, unaided_sigma_m, error_m, sigma_m = numbers[:4]
    assert error_m < 3 * sigma_m and sigma_m < 100 < unaided_sigma_m
    found = np.reshape(numbers[4:], (2, 2))
    assert (np.abs(found[:, 0] - example["TRUE_BIASES_M"]) < 3 * found[:, 1]).all()
    assert (found[:, 1] < example["BIAS_M"] / 3).all()


def test_the_odometer_is_short_public_and_helps(monkeypatch, capsys):
    text = (EXAMPLES / "odometer.py").read_text(encoding="utf-8")
    assert len(text.splitlines()) < 60 and "from gnssins" not in text
    assert set(re.findall(r"gnssins\.(\w+)", text)) <= set(gnssins.__all__)
    run("odometer.py", monkeypatch)
    figures = re.findall(r"-?\d+\.\d+", capsys.readouterr().out)
    without_m, _, with_m, _, true, found, sigma = map(float, figures)
    assert with_m < 0.8 * without_m and abs(found - true) < 3 * sigma < 0.3
