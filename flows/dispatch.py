"""The dispatch flow: a study with a trained model, on the grid that the model carries."""

from dataclasses import replace

from prefect import flow

from flows.reporting import say
from flows.study import Plan, carry_out, effort
from grid.amending import amended
from grid.condition_tables import read_conditions
from grid.settings import ConditionSettings, GridSettings
from models.predictor import load_predictor
from solvers.answers.answerer import Answerer
from solvers.answers.questions import Request, method_for
from tasks.dispatching import DispatchSettings, load_scale, model_folder
from tasks.project.workspace import Workspace
from tasks.services.settings import ExecutionSettings
from tasks.study.files import Files
from tasks.study.study import Study


@flow(name="dispatch")
def dispatch_flow(
    settings: DispatchSettings, execution: ExecutionSettings, workspace: Workspace
) -> None:
    """Write dispatch.csv and dispatch.jsonl. The flow fails unless every dispatch is secure.

    Where a price or `prediction_only` allows for breaches, one that is `insecure` passes.
    """
    root, folder = workspace.root, workspace.root / workspace.output
    name = model_folder(root, settings.model)
    predictor = load_predictor(root / name)
    scale = load_scale(settings, predictor)
    settings = settings.model_copy(update={"model": name, "scale": scale})
    say(f"Dispatching with {name}, at a load scale of {scale:g}")

    prices = settings.model_dump(include={"soft", "shed_price"}, exclude_defaults=True)
    problem = amended(predictor.problem, GridSettings(**prices))
    given = {key: getattr(settings, key) for key in ConditionSettings.model_fields}
    table = read_conditions(given, problem, root, scale)
    table = replace(table, ids=table.ids or list(range(1, len(table) + 1)), id_name="id")
    method = method_for(True, False, settings.prove, settings.prediction_only)
    files = Files(
        (folder / "dispatch.csv", folder / "dispatch.jsonl"),
        report=folder / "report.html" if settings.report else None,
        prices=settings.report and Request(method).can_be_priced,
    )
    request = files.request(method, effort(settings.prove, settings.time_limit), ac=settings.ac)
    study = Study(Answerer(table.problem), table, request, predictor)
    strict = not (prices or settings.prediction_only)
    failing = ("unknown", "infeasible", *["insecure"] * strict)
    plan = Plan("dispatch", study, files, {"dispatch": settings}, scale, failing)
    carry_out(plan, execution, workspace)
