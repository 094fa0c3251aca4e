"""Fonts for the users' text in a plot, such as a swept file with a Japanese name."""

import contextlib
import re
import warnings
from collections.abc import Iterator

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"  # which matplotlib brings
_NO_GLYPH = re.compile(r"Glyph (\d+) .*missing from|Matplotlib currently does not support")
_MOST_NAMED = 8


def families_for(text: str) -> list[str]:
    """The usual font, and after it installed ones for the characters that it lacks."""
    families = [_USUAL]
    lacking = {ord(sign) for sign in set(text) if not sign.isascii() and sign.isprintable()}
    if not lacking:
        return families
    usual = font_manager.FontProperties(family=[_USUAL])
    lacking -= FT2Font(font_manager.findfont(usual)).get_charmap().keys()
    # Searched afresh, as matplotlib's own list misses a font that was installed after it was made.
    for path in sorted(font_manager.findSystemFonts(), key=_preference) if lacking else ():
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # no font, or a bitmap
            font = FT2Font(path)
            if covered := lacking & font.get_charmap().keys():
                font_manager.fontManager.addfont(path)
                families.append(font_manager.ttfFontProperty(font).name)
                lacking -= covered
        if not lacking:
            break
    return families


def _preference(path: str) -> tuple[bool, bool, bool, str]:
    name = path.lower()
    return (
        "lastresort" in name,
        bool(re.search("bold|italic|light|thin", name)),
        "sans" not in name,
        name,
    )


@contextlib.contextmanager
def noting_missing_glyphs(notes: list[str]) -> Iterator[None]:
    """Add one note, in place of matplotlib's warning for each character that it cannot draw."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH.pattern)
        yield
    missing = {}
    for warning in caught:
        if not (match := _NO_GLYPH.match(str(warning.message))):
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
        elif match[1]:
            missing[chr(int(match[1]))] = True
    if missing:
        notes.append(
            f"no installed font has {' '.join(list(missing)[:_MOST_NAMED])}, so the plots show "
            "boxes there: install one that does, such as Noto Sans CJK for Chinese and Japanese"
        )
