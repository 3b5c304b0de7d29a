"""The dispatch flow: a table of loads through a trained model, in parallel."""

import json
from collections import Counter

from prefect import flow

from flows.mapping import map_shards
from flows.reporting import publish_result, say
from grid.atomic import write_text
from grid.loads import read_loads
from grid.tables import write_table
from models.predictor import load_predictor, save_predictor
from tasks.dataset.history import save_inputs
from tasks.dispatching import Batch, DispatchSettings, dispatch_batch
from tasks.errors import StageError
from tasks.markdown import markdown_table
from tasks.project.workspace import Workspace
from tasks.services.settings import ExecutionSettings
from tasks.services.tracking import start_run

_BATCH = 100
_SHOWN = 50
_SUMMARY = ("id", "status", "cost", "gap", "max_violation_mw", "seconds")


@flow(name="dispatch")
def dispatch_flow(
    settings: DispatchSettings, execution: ExecutionSettings, workspace: Workspace
) -> None:
    """Write dispatch.csv and dispatch.jsonl. The flow fails unless every dispatch is secure."""
    predictor = load_predictor(workspace.root / settings.model)
    case, folder = predictor.problem.case, workspace.root / workspace.output
    table = read_loads(workspace.root / settings.loads, case) if settings.loads else None
    loads = (table.loads_mw if table else case.load_mw[None]) * settings.scale
    ids = table.ids if table and table.ids is not None else list(range(1, len(loads) + 1))
    if notice := predictor.range_notice(loads):
        say(notice)

    with workspace.work("dispatch", workspace.output, keep=False) as work:
        save_predictor(predictor, work / "model")  # so that retraining cannot change it mid-run
        batches = []
        for first in range(0, len(loads), _BATCH):
            rows, inputs = slice(first, first + _BATCH), work / f"{first}.npz"
            save_inputs(inputs, loads[rows], None)
            batches.append(Batch(work / "model", inputs, ids[rows], settings))
        map_shards("dispatch", dispatch_batch, batches, execution)
        lines = "".join(batch.output.read_text(encoding="utf-8") for batch in batches)

    write_text(folder / "dispatch.jsonl", lines)
    records = [json.loads(line) for line in lines.splitlines()]
    summary = {key: [record[key] for record in records] for key in _SUMMARY}
    units = {
        f"gen_{row + 1}": [r["dispatch_mw"] and r["dispatch_mw"][row] for r in records]
        for row in range(case.gen_table_rows)
    }
    write_table(folder / "dispatch.csv", summary | units)

    counts = Counter(summary["status"])
    used = {"dispatch": settings}
    with start_run(workspace, "dispatch", "dispatch", predictor.problem, used) as run:
        run.log_metrics({"instances": len(records), **counts})
        run.log_table("dispatch", summary)
        run.log_file(folder / "dispatch.csv")
    outcome = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    shown = {key: [_short(value) for value in summary[key][:_SHOWN]] for key in _SUMMARY}
    parts = (f"{outcome}; all are in `{workspace.output}/dispatch.csv`.", notice or "")
    publish_result("dispatch", "\n\n".join((*parts, markdown_table(shown))), run.url)
    if counts["optimal"] + counts["secure"] < len(records):
        raise StageError(f"not every instance has a secure dispatch: {outcome}")


def _short(value: object) -> object:
    return round(value, 4) if isinstance(value, float) else value
