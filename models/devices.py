"""Where training runs: the accelerator, and DDP among processes on one machine."""

import os
import socket
import uuid
from pathlib import Path
from typing import Any

import torch.distributed
from pytorch_lightning.accelerators import CUDAAccelerator, MPSAccelerator
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy

from grid.errors import InputError
from models.settings import TrainSettings

_RENDEZVOUS = "SCOPF_DDP_RENDEZVOUS"


class LoopbackDdp(DDPStrategy):
    """Ranks that meet through a file and talk over loopback.

    Torch's default rendezvous is a TCP server that listens on every interface.
    """

    def __init__(self, folder: Path) -> None:
        # Buffers are not broadcast: every rank computes the same multipliers for itself.
        super().__init__(cluster_environment=LightningEnvironment(), broadcast_buffers=False)
        # The other ranks inherit this. A new name keeps a killed run's file from being read.
        os.environ.setdefault(_RENDEZVOUS, (folder.resolve() / f".{uuid.uuid4().hex}").as_uri())
        for variable in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
            os.environ.setdefault(variable, socket.if_indextoname(1))

    def setup_distributed(self) -> None:
        self.set_world_ranks()
        if not torch.distributed.is_initialized():
            torch.distributed.init_process_group(
                self._get_process_group_backend(),
                init_method=os.environ[_RENDEZVOUS],
                rank=self.global_rank,
                world_size=self.world_size,
            )
        super().setup_distributed()


def device_options(settings: TrainSettings, folder: Path) -> dict[str, Any]:
    """The trainer's accelerator, devices and strategy. `auto` takes what has enough devices."""
    available = {
        "cuda": CUDAAccelerator.auto_device_count(),
        "mps": int(MPSAccelerator.is_available()),
        "cpu": settings.devices,
    }
    accelerator: str = settings.accelerator
    if accelerator == "auto":
        accelerator = next(kind for kind, count in available.items() if count >= settings.devices)
    elif available[accelerator] < settings.devices:
        raise InputError(
            f"train.accelerator is {accelerator} and train.devices is {settings.devices}, but this "
            f"machine has {available[accelerator]} such devices; `auto` takes what there is"
        )
    strategy = LoopbackDdp(folder) if settings.devices > 1 else "auto"
    return {"accelerator": accelerator, "devices": settings.devices, "strategy": strategy}
