"""The base class and the field types of all settings."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

# Far above any sensor, yet small enough that no variance overflows.
LARGEST_SIGMA = 1e7


class Settings(BaseModel):
    """Immutable and strict: an unknown key, a NaN or a number given as text is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) or hasattr(value, "tolist") else value


Sigma = Annotated[float, Field(ge=0, le=LARGEST_SIGMA)]
Positive = Annotated[float, Field(gt=0)]
TimeConstant = Annotated[float, Field(ge=0.1, le=1e9)]
_Arm = Annotated[float, Field(ge=-500, le=500)]
LeverArm = Annotated[tuple[_Arm, _Arm, _Arm], BeforeValidator(as_tuple)]
