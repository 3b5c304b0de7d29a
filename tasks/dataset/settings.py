"""Settings of the dataset."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from grid.settings import Settings

MAX_INSTANCES = 10_000_000


class DatasetSettings(Settings):
    """Which loads to label, and how to split them."""

    sampler: Literal["sweep", "wide"] = Field(
        "sweep", description="`sweep` is the paper's; `wide` adds correlated regional factors."
    )
    history: str | None = Field(
        None, description="Table of past loads, with or without dispatches; replaces the sampler."
    )
    instances: int = Field(
        2000, ge=3, le=MAX_INSTANCES, description="Instances, spread evenly from start to end."
    )
    start: float = Field(0.82, gt=0, description="Lowest system load, as a share of the case's.")
    end: Annotated[float, Field(gt=0)] | Literal["auto"] = Field(
        "auto", description="Highest system load; `auto` finds the edge of feasibility."
    )
    step: float | None = Field(
        None, gt=0, description="Rise in system load per instance; replaces `instances`."
    )
    noise: float = Field(0.005, ge=0, lt=1, description="Half-width of uniform noise on each bus.")
    regions: int = Field(8, ge=1, le=1000, description="Regions of the wide sampler.")
    regional_spread: float = Field(
        0.05, ge=0, le=0.2, description="Standard deviation of a region's load factor."
    )
    seed: int = Field(0, ge=0, description="Seed of the loads and of the split.")
    split: Literal["random", "time"] = Field(
        "random", description="`time` trains on the earliest instances and tests on the latest."
    )
    train_fraction: float = Field(0.7, gt=0, lt=1, description="Share of labels to train on.")
    validation_fraction: float = Field(
        0.1, gt=0, lt=1, description="Share of labels to validate on; the rest is the test split."
    )
    shard_size: int = Field(50, ge=1, description="Instances in one task and one Parquet file.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end != "auto" and self.end < self.start:
            raise ValueError(f"end ({self.end}) is below start ({self.start})")
        if self.train_fraction + self.validation_fraction >= 1:
            raise ValueError("train_fraction and validation_fraction leave nothing to test on")
        if self.split == "time" and self.history is None:
            raise ValueError("split: time needs a history table; sampled loads have no time")
        return self
