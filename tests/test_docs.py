"""Every code block in the README and the docs runs, and every link leads somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import gnssins
from gnssins import cli
from gnssins.study.scenario.kinds import from_document
from gnssins.study.scenario.public import study_of

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(language):
    return [
        pytest.param(code, id=f"{page.name}-{number}")
        for page in PAGES
        for number, code in enumerate(re.findall(rf"(?ms)^```{language}\n(.*?)^```", text_of(page)))
    ]


def test_every_block_is_of_a_kind_that_is_run_or_plain_text():
    for page in PAGES:
        assert set(re.findall(r"(?m)^```(.*)", text_of(page))[::2]) <= {
            "python",
            "sh",
            "toml",
            "text",
        }


@pytest.mark.parametrize("code", blocks("python"))
def test_python_blocks_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code, "block", "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("code", blocks("sh"))
def test_commands_succeed(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in code.splitlines():
        if line.startswith("python3 -m venv"):  # these install; .ci/run takes them from the README
            searched = re.findall(r'readme_command "(.*)"', text_of(ROOT / ".ci/run"))
            assert any(words in line for words in searched)
            continue
        words = shlex.split(line.split(" > ")[0], comments=True)
        assert words[0] == "gnssins"
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ended:
            cli.main()
        assert ended.value.code == 0, capsys.readouterr().err


@pytest.mark.parametrize("code", blocks("toml"))
def test_scenario_blocks_have_valid_keys(code):
    """A block is a whole scenario, or tables to put into a navigation or a replay scenario."""
    tables, refusals = tomllib.loads(code), []
    for base in ("outage-ahrs", ROOT / "validation" / "replay-tokyo.toml"):
        document = study_of(gnssins.load(base)).document
        if "kind" in tables or "trajectory" in tables:
            for key in list(document.tables) if "kind" in tables else ("leg", "start"):
                document.tables.pop(key, None)
        try:
            assert from_document(document.changed(tables))
            return
        except gnssins.InputError as error:
            refusals.append(error)
    pytest.fail(str(refusals))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(target))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for path in re.findall(
        r"\b(?:tests|validation|benchmarks|examples)/[\w/-]+\.\w+", text_of(page)
    ):
        assert (ROOT / path).exists(), path


def test_the_page_of_keys_is_up_to_date():
    made = runpy.run_path(str(ROOT / "docs" / "make_keys.py"))
    assert made["page"]() == text_of(made["PAGE"]), "run: python docs/make_keys.py"


@pytest.mark.parametrize(
    "script", ["outage", "monitors", "raim", "trust", "levels", "aiding", "smoothing"]
)
def test_the_validation_scripts_offer_the_parts_that_the_docs_name(script):
    command = [sys.executable, ROOT / "validation" / f"{script}.py", "?"]
    offered = subprocess.run(command, capture_output=True, text=True).stderr
    named = re.findall(rf"validation/{script}\.py (\w+)", "".join(map(text_of, PAGES)))
    assert named and set(named) <= set(re.findall(r"\w+", offered.rpartition("choose from")[2]))


def test_the_api_page_names_all_that_is_public():
    named = re.findall(r"(?:::: gnssins\.|`)(\w+)", text_of(ROOT / "docs" / "api.md"))
    assert {name for name in gnssins.__all__ if not name.startswith("_")} <= set(named)


def test_the_tutorial_shows_its_scenario():
    shown = re.search(r"(?s)```toml\n(.*?)```", text_of(ROOT / "docs" / "tutorial.md"))[1]
    assert tomllib.loads(shown) == tomllib.loads(text_of(ROOT / "scenarios" / "tutorial.toml"))
