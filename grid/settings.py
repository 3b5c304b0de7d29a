"""The base of all typed settings, and the settings that define the problem."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

DcModel = Literal["matpower", "powermodels"]
Outages = Literal["generators", "branches", "all", "none"]
Rating = Literal["rateA", "rateB", "rateC"] | Annotated[float, Field(gt=0)]


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class GridSettings(Settings):
    """The grid, and what it must survive."""

    case: str = Field("case118_ieee", description="A MATPOWER file, or the name of a PGLib case.")
    gamma: float = Field(0.05, ge=0, description="Response limit as a fraction of Pmax.")
    gamma_file: str | None = Field(None, description="Table of generators with their own gamma.")
    outages: Outages = Field("generators", description="The outages to survive.")
    outage_file: str | None = Field(None, description="Table of outages; replaces `outages`.")
    dc_model: DcModel = Field("matpower", description="How branch data becomes a DC flow.")
    rating: Rating = Field(
        "rateA", description="Line limit after an outage: a column, or a multiple of rateA."
    )
    overload_penalty: float | None = Field(
        None, gt=0, description="Makes line limits soft, at this price in $/MW (1500 is usual)."
    )
