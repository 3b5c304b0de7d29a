"""Algorithm 3: between rounds of the Lagrangian dual, add the outages that overload lines."""

from typing import Any, cast

import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from grid.outage import Outage
from grid.problem import Problem
from models.lagrangian import LagrangianDual


class AddContingencies(Callback):
    """Generator and branch outages are counted, added and priced alike.

    It keeps no state: what it decides goes into the module, and so into the checkpoint.
    """

    def __init__(self, problem: Problem) -> None:
        self._case = problem.case
        self._outages = [Outage("generator", unit) for unit in problem.gen_outages.tolist()]
        self._outages += [Outage("branch", branch) for branch in problem.branch_outages.tolist()]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._after_pass(cast(LagrangianDual, pl_module))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._after_pass(cast(LagrangianDual, pl_module))

    def _after_pass(self, module: LagrangianDual) -> None:
        found, settings, progress = module.screening, module.settings, module.progress
        if found is None:
            return
        record = progress.history[-1]
        if progress.passes % settings.dual_steps == 0:
            violated = found.outage_overload > settings.tolerance_mw
            counter = torch.bincount(found.worst_outage[violated], minlength=len(self._outages))
            frequent = counter / len(violated) > settings.outage_share
            nominal = max(record["median_relative_imbalance"], record["median_relative_overload"])
            if not frequent.any() and nominal <= settings.nominal_tolerance:
                progress.stopped = "stop rule met"
            elif progress.stopped is None and violated.any():
                module.added |= frequent
                step = module.dual_step("outages", found.outage_overload[violated].median())
                module.outage_multipliers[module.added] += step
        record["outages"] = self._listed(module)

    def _listed(self, module: LagrangianDual) -> list[dict[str, Any]]:
        return [
            {
                "kind": self._outages[index].kind,
                "row": self._outages[index].row(self._case),
                "multiplier": float(module.outage_multipliers[index]),
            }
            for index in module.added.nonzero()[:, 0].tolist()
        ]
