"""The registered model. MLflow stores this file and runs it on loading, so nothing is pickled.

It may import only the packages that `tasks.tracking` stores with it.
"""

import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel

from grid.errors import notify
from grid.loads import read_loads
from models.predictor import load_predictor
from solvers.solver import Solver


class Dispatcher(PythonModel):
    """Predicts, recovers and checks. A row that has no secure dispatch says so in its status."""

    def load_context(self, context: Any) -> None:
        self._predictor = load_predictor(context.artifacts["model"])
        self._solver = Solver(self._predictor.problem)
        self._one_at_a_time = threading.Lock()  # a model server calls from many threads

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """Take a loads table as a DataFrame, or an array (instances, buses) in the case's order."""
        case, is_table = self._predictor.problem.case, isinstance(model_input, pd.DataFrame)
        named = {}
        if is_table:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "loads.parquet"
                model_input.rename(columns=str).to_parquet(path, index=False)
                table = read_loads(path, case)
            loads = table.loads_mw
            if table.ids is not None:
                named[table.id_name or "id"] = table.ids
        else:
            loads = np.atleast_2d(np.asarray(model_input, dtype=float))
        if notice := self._predictor.range_notice(loads):
            notify(notice)
        with self._one_at_a_time:
            results = [self._solver.recover(row, self._predictor.predict(row)) for row in loads]

        dispatch = np.full((len(results), case.gen_table_rows), np.nan)
        for row, result in enumerate(results):
            if result.dispatch_mw is not None:
                dispatch[row] = case.to_gen_table(result.dispatch_mw)
        columns = {
            **named,
            "status": [result.status for result in results],
            "cost": [np.nan if result.cost is None else result.cost for result in results],
            "max_violation_mw": [
                result.verdict.max_violation_mw if result.verdict else np.nan for result in results
            ],
            **{f"gen_{row + 1}": dispatch[:, row] for row in range(case.gen_table_rows)},
        }
        same_rows = is_table and len(model_input) == len(results)
        return pd.DataFrame(columns, index=model_input.index if same_rows else None)


set_model(Dispatcher())
