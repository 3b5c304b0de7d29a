"""Algorithm 2: train the weights for fixed multipliers, then raise the multipliers, and again."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from grid.errors import InputError
from grid.problem import TOLERANCE_MW
from models import physics
from models.examples import Examples
from models.losses import Loss
from models.network import DispatchNetwork
from models.screening import Screening, screen
from models.settings import TrainSettings

_STEPS_PER_EPOCH = 2000  # at most; an epoch is the work between two checkpoints
_WARM_UP = 0.03  # share of a pass


@dataclass
class Progress:
    """How far training has come. A pass is one run of Algorithm 2's inner loop."""

    passes: int = 0
    step: int = 0  # within the current pass
    stopped: str | None = None  # why training ended
    largest_violations_mw: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)  # a record for each pass


class LagrangianDual(LightningModule):
    """A network, its multipliers, and the outages whose line limits are in its loss."""

    nominal_multipliers: Tensor  # (2,) for the balance, and for the nominal line limits
    outage_multipliers: Tensor  # (S + K,) for the line limits after each outage
    added: Tensor  # (S + K,) mask of the outages in the loss
    watched: Tensor  # (L,) mask of the lines in the loss; no other has come near its limit

    def __init__(
        self,
        network: DispatchNetwork,
        loss: Loss,
        train: Examples,
        validation: Examples,
        settings: TrainSettings,
        watched: Tensor,
        dualised: bool,
    ) -> None:
        super().__init__()
        self.network, self.loss, self.settings, self.dualised = network, loss, settings, dualised
        self.most_passes = settings.rounds * settings.dual_steps if dualised else 1
        self.examples, self.validation = train, validation
        outages = train.constraints.outages
        self.register_buffer("nominal_multipliers", torch.zeros(2))
        self.register_buffer("outage_multipliers", torch.zeros(outages))
        self.register_buffer("added", torch.zeros(outages, dtype=torch.bool))
        self.register_buffer("watched", watched.clone())
        self.progress = Progress()
        self.screening: Screening | None = None  # of the training set, from a pass just ended
        epochs = max(math.ceil(settings.steps / _STEPS_PER_EPOCH), min(settings.steps, 2))
        self._epoch_steps = math.ceil(settings.steps / epochs)
        self.pass_steps = epochs * self._epoch_steps

    def skip_first_pass(self, baseline_checkpoint: dict[str, Any]) -> None:
        """Take the weights that the first pass would end with."""
        self.load_state_dict(baseline_checkpoint["state_dict"])
        self.progress.step = self.pass_steps

    def penalise_from_the_start(self, outages: Tensor) -> None:
        """Price the nominal line limits and these outages now, as a loss with a cost term needs."""
        self.added[outages] = True
        self.outage_multipliers[outages] = self.nominal_multipliers[1] = self.loss.multiplier_unit

    def configure_optimizers(self) -> torch.optim.Optimizer:
        decay = self.loss.weight_decay
        return torch.optim.AdamW(
            self.parameters(), betas=(0.9, 0.99), weight_decay=decay, fused=True
        )

    def train_dataloader(self) -> Tensor:
        """This rank's rows in each minibatch of the next epoch; they depend on progress alone."""
        ranks, count = self.trainer.world_size, len(self.examples)
        size = ranks * math.ceil(min(self.settings.batch_size, count) / ranks)
        rng = np.random.default_rng([self.settings.seed, self.progress.passes, self.progress.step])
        needed = size * self._epoch_steps
        rows = np.concatenate([rng.permutation(count) for _ in range(math.ceil(needed / count))])
        return torch.tensor(rows[:needed]).view(-1, size)[:, self.global_rank :: ranks]

    def on_fit_start(self) -> None:
        self.examples = self.examples.to(self.device)
        self.validation = self.validation.to(self.device)
        if self.progress.step == self.pass_steps:  # the weights came from a finished first pass
            self._end_pass()

    def on_train_start(self) -> None:
        self.trainer.should_stop = self.progress.stopped is not None

    def on_train_epoch_end(self) -> None:
        self.trainer.should_stop = self.progress.stopped is not None

    def on_train_epoch_start(self) -> None:
        self.screening = None
        constraints = self.examples.constraints
        self._in_loss = constraints.after_outages(self.added).on_lines(self.watched)
        self._outage_multipliers = self.outage_multipliers[self.added]
        self._penalised = bool(self.nominal_multipliers.any() or self.added.any())
        if self.progress.step == 0:
            self.trainer.optimizers[0].state.clear()  # new multipliers make a new problem

    def on_train_batch_start(self, batch: Tensor, batch_idx: int) -> None:
        done = (self.progress.step + 0.5) / self.pass_steps
        shape = min(done / _WARM_UP, (1 + math.cos(math.pi * done)) / 2)
        self.trainer.optimizers[0].param_groups[0]["lr"] = self.settings.learning_rate * shape

    def training_step(self, rows: Tensor) -> Tensor:
        examples = self.examples
        dispatch = self.network(examples.inputs[rows], examples.constraints.demand[rows])
        loss = self.loss(dispatch, examples.labels[rows])
        if self._penalised:
            loss = loss + self._penalty(rows, dispatch)
        mean: Tensor = loss.mean()
        return mean

    def on_train_batch_end(self, outputs: Any, batch: Tensor, batch_idx: int) -> None:
        self.progress.step += 1
        if self.progress.step == self.pass_steps:
            self._end_pass()

    def _penalty(self, rows: Tensor, dispatch: Tensor) -> Tensor:
        """Σ λ_c ν_c for each instance."""
        constraints = self._in_loss.take(rows)
        flows = constraints.flows(dispatch)
        on_balance, on_lines = self.nominal_multipliers
        penalty: Tensor = on_balance * physics.imbalance(dispatch, constraints.demand)
        penalty = penalty + on_lines * physics.overloads(flows, constraints.limits).sum(dim=-1)
        if constraints.outages:
            after = constraints.outage_flows(dispatch, flows, constraints.output_changes(dispatch))
            overloads = physics.overloads(after, constraints.outage_limits[:, None]).sum(dim=-1)
            penalty = penalty + overloads @ self._outage_multipliers
        return penalty

    def _end_pass(self) -> None:
        """Measure the training set, and take the dual step on the nominal constraints."""
        error, found = self._measure(self.examples)
        validation_error, validation = self._measure(self.validation)
        self.screening = found
        self.watched |= found.near_lines
        if self.dualised:
            self.nominal_multipliers[0] += self.dual_step("balance", found.imbalance.median())
            self.nominal_multipliers[1] += self.dual_step("lines", found.overload.median())

        self.progress.passes += 1
        self.progress.step = 0
        if self.progress.passes == self.most_passes:
            self.progress.stopped = "round limit" if self.dualised else "one round"
        relative_imbalance = found.imbalance / self.examples.constraints.demand.abs().clamp(min=1)
        metrics = {
            "train_loss_mw": error.mean(),
            "validation_loss_mw": validation_error.mean(),
            "median_imbalance_mw": found.imbalance.median(),
            "median_relative_imbalance": relative_imbalance.median(),
            "median_overload_mw": found.overload.median(),
            "median_relative_overload": found.relative_overload.median(),
            "median_outage_overload_mw": found.outage_overload.median(),
            "validation_median_outage_overload_mw": validation.outage_overload.median(),
            "balance_multiplier": self.nominal_multipliers[0],
            "line_multiplier": self.nominal_multipliers[1],
        }
        self.progress.history.append(
            {"round": math.ceil(self.progress.passes / self.settings.dual_steps)}
            | {name: float(value) for name, value in metrics.items()}
            | {"outages": []}
        )

    def dual_step(self, constraint: str, violation: Tensor) -> float:
        """ρ times a median violation, as a share of that constraint's largest so far.

        The paper's ρ depends on the units and the grid. This one is a plain number, and the steps
        still shrink as the violation does.
        """
        largest, amount = self.progress.largest_violations_mw, float(violation)
        largest[constraint] = max(largest.get(constraint, TOLERANCE_MW), amount)
        return self.settings.rho * self.loss.multiplier_unit * amount / largest[constraint]

    @torch.no_grad()
    def _measure(self, examples: Examples) -> tuple[Tensor, Screening]:
        """Errors and violations of all instances. Each rank screens a share, and all get all."""
        count, ranks, rank = len(examples), self.trainer.world_size, self.global_rank
        rows = slice(count * rank // ranks, count * (rank + 1) // ranks)
        share = examples.take(rows)
        dispatch = self.network(share.inputs, share.constraints.demand)
        found = screen(share.constraints, dispatch)

        def summed(values: Tensor) -> Tensor:
            total: Tensor = self.trainer.strategy.reduce(values, reduce_op="sum")
            return total

        def joined(values: Tensor) -> Tensor:
            whole = values.new_zeros(count)
            whole[rows] = values
            return summed(whole)

        error = joined(torch.linalg.vector_norm(dispatch - share.labels, dim=-1))
        if not error.isfinite().all():
            raise InputError("training diverged; lower train.learning_rate or train.rho")
        return error, Screening(
            imbalance=joined(found.imbalance),
            overload=joined(found.overload),
            relative_overload=joined(found.relative_overload),
            outage_overload=joined(found.outage_overload),
            worst_outage=joined(found.worst_outage),
            near_lines=summed(found.near_lines.long()) > 0,
            near_outages=summed(found.near_outages),
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["progress"] = asdict(self.progress)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.progress = Progress(**checkpoint["progress"])
