"""Train the job in a folder, and have each rank write down its own state after every epoch."""

import json
import sys
from pathlib import Path

import psutil
from pytorch_lightning import Callback

from models.job_folder import read_job
from models.training import train_models


class WriteState(Callback):
    def on_train_epoch_end(self, trainer, module):
        sockets = psutil.Process().net_connections()
        state = {
            "tensors": {name: value.tolist() for name, value in module.state_dict().items()},
            "history": module.progress.history,
            "rows": module.train_dataloader()[0].tolist(),
            "addresses": sorted({socket.laddr.ip for socket in sockets}),
        }
        with (Path(sys.argv[1]) / f"rank{trainer.global_rank}.jsonl").open("a") as file:
            print(json.dumps(state), file=file)


if __name__ == "__main__":
    train_models(read_job(Path(sys.argv[1])), Path(sys.argv[1]), callbacks=[WriteState()])
