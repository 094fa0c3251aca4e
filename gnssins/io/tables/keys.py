"""The keys that all tables share: how a file is split, and which rows and columns are meant."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from gnssins.base.settings import Settings, as_tuple


def one_column(given: Any) -> Any:
    """One message for a mistake, where the union would give one for each of its members."""
    if (isinstance(given, str) and given.strip()) or (type(given) is int and given >= 1):
        return given
    raise ValueError("must be a column's name, or its number from 1")


def three_columns(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise ValueError("must be a list of three columns")
    return tuple(given)


def listed(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple) else [wanted]


def _factor(given: Any) -> Any:
    if type(given) not in (int, float) or not 1e-15 <= abs(given) <= 1e15:
        raise ValueError("must be a number other than 0, such as 1e-7 or 0.001")
    return given


def _one_or_three_factors(given: Any) -> Any:
    if not isinstance(given := as_tuple(given), tuple):
        return _factor(given)
    if len(given) != 3:
        raise ValueError("must be one number, or a list of three")
    return tuple(map(_factor, given))


def _numbers_or_words(where: dict[str, Any]) -> dict[str, Any]:
    for column, wanted in where.items():
        choices = listed(wanted)
        if not choices or not all(isinstance(one, int | float | str) for one in choices):
            raise ValueError(f"{column} must be a number, a word, or a list of them")
    return where


def _one_sign(separator: str) -> str:
    if len(separator) != 1 or separator.isalnum() or separator in '.+-"\r\n\0':
        raise ValueError('must be one sign that no number has, such as ",", ";", " " or "\\t"')
    return separator


ColumnKey = Annotated[str | int, BeforeValidator(one_column)]
ThreeColumns = Annotated[tuple[ColumnKey, ColumnKey, ColumnKey], BeforeValidator(three_columns)]
Factor = Annotated[float, BeforeValidator(_factor)]
Factors = Annotated[float | tuple[float, float, float], BeforeValidator(_one_or_three_factors)]
Where = Annotated[dict[str, Any], AfterValidator(_numbers_or_words)]

FACTOR = "What 1 in the column stands for, in the unit"
FACTORS = "What 1 in the columns stands for, in the unit; one number, or three"
WHERE = "Use only rows whose columns hold these values, or one of a list of them"


class TableKeys(Settings):
    """How the lines of a file are read."""

    separator: Annotated[str, AfterValidator(_one_sign)] | None = Field(
        None, description="The sign between cells; left out, found from the file"
    )
    skip_bad: bool = Field(False, description="Leave out bad rows, with a warning")
