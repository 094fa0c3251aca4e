"""Chinese and Japanese text in a plot."""

import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import gnssins
from gnssins.report.writer import write_report

TEXT = "東京"


def write_font(path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((900, 0))
    pen.lineTo((450, 900))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "peak"], pen.glyph())
    font = FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, TEXT), "peak"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Peaks", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.mark.parametrize("installed", [True, False])
def test_an_installed_font_is_used_or_else_one_warning_names_the_mend(
    tmp_path, monkeypatch, installed
):
    def fill(page, result):
        with page.figure("name", "", 1) as figure:
            figure.suptitle(result.summary["title"])

    write_font(tmp_path / "peaks.ttf")
    (tmp_path / "broken.ttf").write_text("no font")
    fonts = [str(tmp_path / name) for name in ("broken.ttf", "peaks.ttf")[: 1 + installed]]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: fonts)
    monkeypatch.setattr("gnssins.report.navigation.fill", fill)
    summary = {"kind": "navigation", "title": TEXT, "scenario": {}, "warnings": []}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        write_report(gnssins.Result({}, summary), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(summary["warnings"]) == page.count("no installed font has 東 京") == (not installed)
