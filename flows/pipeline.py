"""The whole pipeline as one flow."""

from prefect import flow

from flows.dataset import dataset_flow
from flows.evaluate import evaluate_flow
from flows.train import train_flow
from tasks.project.params import Params
from tasks.project.workspace import Workspace


@flow(name="pipeline")
def pipeline_flow(params: Params, workspace: Workspace) -> None:
    """Label a dataset, train the models on it, and evaluate them."""
    dataset_flow(params, workspace)
    train_flow(params, workspace)
    evaluate_flow(params, workspace)
