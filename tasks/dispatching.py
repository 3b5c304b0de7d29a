"""What the dispatch flow is asked, and where it finds its model."""

from pathlib import Path

from pydantic import Field

from grid.settings import ConditionSettings
from models.predictor import CARD, Predictor

_USUAL_MODEL = "data/model"


class DispatchSettings(ConditionSettings):
    """Which instances to dispatch, as tables within the project, and with which model."""

    model: str = Field(_USUAL_MODEL, description="The model's folder, within the project.")
    scale: float | None = Field(
        None,
        gt=0,
        description="Multiplies the loads. Null is 1 for a table, and without one, whatever puts "
        "the case's loads in the middle of those that the model was trained on.",
    )
    prove: float | None = Field(
        None, ge=0, lt=1, description="Go on until this gap is proven; null to stop when secure."
    )
    prediction_only: bool = Field(False, description="Stop at the checked and bounded prediction.")
    soft: bool = Field(False, description="Price breaches, so that every instance has a dispatch.")
    shed_price: float | None = Field(
        None, gt=0, description="Lets load be shed bus by bus, at this $/MWh; null for the model's."
    )
    ac: bool = Field(False, description="Make each dispatch pass the AC check too.")
    time_limit: float | None = Field(60.0, gt=0, description="Seconds for one instance.")
    report: bool = Field(False, description="Work out prices, and write the report page.")


def model_folder(root: Path, name: str) -> str:
    """`name`, unless that is the usual folder and only runs from the UI have made a model yet."""
    trials = sorted(root.glob(f"runs/*/model/{CARD}"))
    if name != _USUAL_MODEL or (root / name).exists() or not trials:
        return name
    return trials[-1].parent.relative_to(root).as_posix()


def load_scale(settings: DispatchSettings, predictor: Predictor) -> float:
    usual = predictor.problem.case.load_mw.sum()
    if settings.scale or settings.loads or settings.area_loads or usual <= 0:
        return settings.scale or 1.0
    return round(float(predictor.training_range.total_mw.mean() / usual), 4)
