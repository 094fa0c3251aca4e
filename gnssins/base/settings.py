"""The base class and the field types of all settings."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from gnssins.base.errors import InputError

# Far above any sensor, yet small enough that no variance overflows.
LARGEST_SIGMA = 1e7


class Settings(BaseModel):
    """Immutable and strict: an unknown key, a NaN or a number given as text is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as failure:
            error = failure.errors()[0]
            key = ".".join(map(str, (type(self).__name__, *error["loc"])))
            raise InputError(f"{key}: {error['msg'].removeprefix('Value error, ')}") from None

    # Tables within a scenario bypass it, so that their errors keep the path of their key.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


def as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) or hasattr(value, "tolist") else value


Sigma = Annotated[float, Field(ge=0, le=LARGEST_SIGMA)]
TimeConstant = Annotated[float, Field(ge=0.1, le=1e9)]
_Arm = Annotated[float, Field(ge=-500, le=500)]
LeverArm = Annotated[tuple[_Arm, _Arm, _Arm], BeforeValidator(as_tuple)]
