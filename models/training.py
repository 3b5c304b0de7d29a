"""Put each model together, train it from its last checkpoint, and export it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint

from grid.arrays import Ints
from grid.problem import Problem
from models.checkpoints import VersionedCheckpoints, read_checkpoint
from models.contingencies import AddContingencies
from models.devices import device_options
from models.examples import Examples, labelled_constraints
from models.job_folder import Job, checkpoint_path, model_folder
from models.lagrangian import LagrangianDual
from models.losses import EconomicLoss, Loss
from models.network import DispatchNetwork
from models.predictor import Predictor, TrainingRange, save_predictor
from models.scaling import Encoder, flow_encoder, load_encoder
from models.screening import Screening, screen
from models.settings import ModelName

Listener = Callable[[dict[str, Any]], None]

_MOST_STARTING_OUTAGES = 24  # each one slows every step; Algorithm 3 adds any other that matters


def train_models(
    job: Job, folder: Path, listener: Listener = lambda _: None, callbacks: Sequence[Callback] = ()
) -> None:
    """Train the job's models into `folder`, going on from the checkpoints there."""
    build = module_builder(job)
    for place, name in enumerate(job.settings.models):
        module, encoder = build(name)
        if name in ("nominal", "ccga") and "baseline" in job.settings.models[:place]:
            # With all multipliers at zero, the first pass is the baseline's training over again.
            module.skip_first_pass(read_checkpoint(checkpoint_path(folder, "baseline")))
        outages = [AddContingencies(job.problem)] if name in ("ccga", "projected") else []
        checkpoint = checkpoint_path(folder, name)
        trainer = _trainer(job, checkpoint, [*outages, _Reporter(listener), *callbacks])
        trainer.fit(module, ckpt_path=checkpoint if checkpoint.exists() else None)
        if trainer.is_global_zero:
            save_predictor(export(job, name, module, encoder), model_folder(folder, name))
            listener({"event": "trained"})
        trainer.strategy.barrier()


def module_builder(job: Job) -> Callable[[ModelName], tuple[LagrangianDual, Encoder]]:
    """Do the work that all models share, and return what builds an untrained one."""
    problem, settings, parts = job.problem, job.settings, (job.train, job.validation)
    tensors = [labelled_constraints(problem, part) for part in parts]
    labels, constraints = tensors[0]
    binding = screen(constraints, labels)

    def build(name: ModelName) -> tuple[LagrangianDual, Encoder]:
        projected = name == "projected"
        if projected:
            encoder = flow_encoder(problem, job.train.loads_mw, _telling_branches(problem, binding))
        else:
            encoder = load_encoder(job.train.loads_mw)
        train, validation = (
            Examples(torch.tensor(encoder(part.loads_mw), dtype=torch.float32), *rest)
            for part, rest in zip(parts, tensors, strict=True)
        )
        torch.manual_seed(settings.seed)
        features, dispatch = train.inputs.shape[1], job.train.dispatch_mw
        module = LagrangianDual(
            DispatchNetwork(problem.case, dispatch, features, settings.width, projected),
            EconomicLoss(problem, dispatch) if projected else Loss(),
            train,
            validation,
            settings,
            watched=binding.near_lines,
            dualised=name != "baseline",
        )
        if projected:
            counts, outages = binding.near_outages.sort(descending=True, stable=True)
            module.penalise_from_the_start(outages[counts > 0][:_MOST_STARTING_OUTAGES])
        return module, encoder

    return build


def _telling_branches(problem: Problem, binding: Screening) -> Ints:
    """Lines that come near a limit in some label, and branches whose loss takes them there."""
    lost = problem.branch_outages[binding.near_outages.numpy()[len(problem.gen_outages) :] > 0]
    return np.union1d(np.flatnonzero(binding.near_lines.numpy()), lost)


def export(job: Job, name: ModelName, module: LagrangianDual, encoder: Encoder) -> Predictor:
    """The module's network as a NumPy predictor."""
    network = module.network
    layers, shortcut = network.folded(encoder)
    return Predictor(
        name=name,
        problem=job.problem,
        layers=layers,
        shortcut=shortcut,
        balance_spread_mw=network.spread.cpu().double().numpy() if network.projected else None,
        training_range=TrainingRange.of(job.train.loads_mw),
        training={
            "settings": job.settings.model_dump(mode="json"),
            "dataset": job.dataset,
            "instances": len(job.train.loads_mw),
            "stopped": module.progress.stopped,
            "history": module.progress.history,
        },
    )


def _trainer(job: Job, checkpoint: Path, callbacks: list[Callback]) -> Trainer:
    saver = ModelCheckpoint(
        checkpoint.parent,
        checkpoint.stem,
        save_on_train_epoch_end=True,
        enable_version_counter=False,
    )
    return Trainer(
        **device_options(job.settings, checkpoint.parents[2]),
        max_epochs=-1,  # the module says when to stop
        reload_dataloaders_every_n_epochs=1,
        use_distributed_sampler=False,
        callbacks=[*callbacks, saver],
        plugins=[VersionedCheckpoints()],
        default_root_dir=checkpoint.parent,
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


class _Reporter(Callback):
    """Tells a listener of progress. After a restart it first repeats the passes already done."""

    def __init__(self, listener: Listener) -> None:
        self._listener, self._told = listener, 0

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._tell(trainer, pl_module, "resumed" if trainer.ckpt_path else None)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._tell(trainer, pl_module, "step")

    def _tell(self, trainer: Trainer, pl_module: LightningModule, event: str | None) -> None:
        if not trainer.is_global_zero:
            return
        module = cast(LagrangianDual, pl_module)
        progress = module.progress
        for record in progress.history[self._told :]:
            self._told += 1
            self._listener({"event": "pass", "number": self._told, "record": record})
        if event:
            step = progress.passes * module.pass_steps + progress.step
            self._listener({"event": event, "step": step})
