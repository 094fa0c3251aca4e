"""Which columns of an observation record hold the code, Doppler, C/N0 and phase of which band."""

import numpy as np

from gnssins.base.arrays import Records
from gnssins.gnss.satellites import SYSTEM_LETTERS
from gnssins.gnss.signals.bands import BAND_COUNT, BANDS
from gnssins.io.rinex.lines import LABEL_COLUMN, OTHER_SYSTEMS, Lines, label, quoted

LETTERS = SYSTEM_LETTERS + "".join(OTHER_SYSTEMS)
MAX_TYPES = 128  # of one system
QUANTITIES = "CDSL"  # in the order of MEASUREMENT

# The columns of one system.
LAYOUT = np.dtype(
    [
        ("count", np.int64),
        ("slot", np.int8, MAX_TYPES),  # quantity * BAND_COUNT + band, or -1 if it is not used
        ("rank", np.int8, MAX_TYPES),  # of the columns with one slot, the lowest filled one counts
        ("divisor", np.int16, MAX_TYPES),
    ],
    align=True,
)

_TYPE_LABELS = ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES")
_SCALE_LABELS = ("OBS SCALE FACTOR", "SYS / SCALE FACTOR")
TYPE_CHANGES = (*_TYPE_LABELS, *_SCALE_LABELS)
# RINEX 2.12 has letters for the civil signals: the systems, and the band and code of RINEX 3.
_CIVIL_SIGNALS = {"A": ("GRJ", "1C"), "B": ("GJ", "1X"), "C": ("GJ", "2X"), "D": ("R", "2C")}


class ObservationTypes:
    """The observation types in force, which the header sets and an event may change."""

    def __init__(self, lines: Lines, version: float) -> None:
        self._lines, self._version = lines, version
        self._types: dict[str, list[str]] = {}
        self._divisors: dict[tuple[str, str], int] = {}

    def __bool__(self) -> bool:
        return bool(self._types)

    def update(self, span: range) -> bool:
        """Take up the header lines in a span, and tell whether they changed anything."""
        type_lists, scale_lists = self._lists(span, _TYPE_LABELS), self._lists(span, _SCALE_LABELS)
        for index, letters, words in type_lists:
            count, types = self._lines.number(index, words[0]), words[1:]
            if count != len(types) or count > MAX_TYPES:
                cause = f"{count:g} observation types are announced and {len(types)} follow"
                raise self._lines.error(index, f"{cause} (at most {MAX_TYPES} are read)")
            for name in types:
                if not (2 <= len(name) <= 3 and name[0].isalpha() and name.isalnum()):
                    raise self._lines.error(index, f"{quoted(name)} is no observation type")
            self._types.update(dict.fromkeys(letters, types))
        for index, letters, words in scale_lists:
            divisor = self._lines.number(index, words[0])
            if divisor not in (1, 10, 100, 1000):
                raise self._lines.error(index, "a scale factor must be 1, 10, 100 or 1000")
            for letter in letters:
                for name in words[2:] or ["all"]:
                    self._divisors[letter, name] = int(divisor)
        return bool(type_lists or scale_lists)

    def _lists(self, span: range, labels: tuple[str, str]) -> list[tuple[int, str, list[str]]]:
        """The line, systems and words of each list, joined with its continuation lines."""
        lists: list[tuple[int, str, list[str]]] = []
        for index in span:
            line = self._lines[index]
            if label(line) != labels[self._version >= 3]:
                continue
            words = line[1:LABEL_COLUMN].split()
            if lists and line[:6].isspace():
                lists[-1][2].extend(words)
            elif words and (self._version < 3 or line[0] in LETTERS):
                lists.append((index, LETTERS if self._version < 3 else line[0], words))
            else:
                raise self._lines.error(index, f"expected a system's list and found {quoted(line)}")
        return lists

    def layout(self) -> Records:
        """A ``LAYOUT`` for each of ``LETTERS``."""
        layout = np.zeros(len(LETTERS), LAYOUT)
        layout["slot"] = -1
        for letter, types in self._types.items():
            columns = layout[LETTERS.index(letter)]
            columns["count"] = len(types)
            usual = self._divisors.get((letter, "all"), 1)
            for column, name in enumerate(types):
                columns["divisor"][column] = self._divisors.get((letter, name), usual)
                if letter in SYSTEM_LETTERS:
                    columns["slot"][column], columns["rank"][column] = self._place(letter, name)
        return layout

    def _place(self, letter: str, name: str) -> tuple[int, int]:
        quantity, number, code = name[0], name[1], name[2:]
        if quantity == "P" and not code:  # RINEX 2's precise code
            quantity, code = "C", "P"
        if self._version < 3 and letter in _CIVIL_SIGNALS.get(number, ("",))[0]:
            number, code = _CIVIL_SIGNALS[number][1][0], _CIVIL_SIGNALS[number][1][1]
        elif self._version == 2.12 and letter in "GRJ" and number in "12" and quantity != "C":
            code = "S" if letter == "J" else "P"  # the digits are left to the other signals
        if letter == "C" and number == "1" and (self._version < 3.03 or code in ("I", "Q")):
            number = "2"  # B1I was band 1 for a while
        for band, (_, band_number, codes) in enumerate(BANDS[SYSTEM_LETTERS.index(letter)]):
            if quantity in QUANTITIES and number == band_number and code in codes:
                return QUANTITIES.index(quantity) * BAND_COUNT + band, codes.index(code)
        return -1, 0
