"""A real model folder, fitted in a moment without torch."""

import numpy as np

from models.predictor import Predictor, TrainingRange, save_predictor
from solvers.solver import Solver


def fit_linear_model(problem, folder, scales=(0.6, 0.7, 0.8)):
    """Least squares from loads to solved dispatches, saved as a one-layer model."""
    solver = Solver(problem)
    loads = np.outer(scales, problem.case.load_mw)
    labels = [solver.solve(row).dispatch_mw for row in loads]
    fit = np.linalg.lstsq(np.column_stack([loads, np.ones(len(loads))]), labels)[0]
    layers = ((fit[:-1], fit[-1]),)
    save_predictor(Predictor("linear", problem, layers, None, TrainingRange.of(loads), {}), folder)
    return folder
