"""What the network sees: linear maps from loads to inputs of about unit size."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from grid.arrays import Floats, Ints
from grid.problem import TOLERANCE_MW, Problem

_LOAD_GAIN = 3.0  # the length of a typical input vector
_MOST_FEATURES = 256
_WHITENING = 0.5


@dataclass(frozen=True, eq=False)
class Encoder:
    """inputs = (loads - centre) @ matrix. It is linear, so it folds into the first layer."""

    centre_mw: Floats  # (buses,)
    matrix: Floats | sparse.csr_array  # (buses, features)

    def __call__(self, loads_mw: Floats) -> Floats:
        inputs: Floats = (loads_mw - self.centre_mw) @ self.matrix
        return inputs


def load_encoder(loads_mw: Floats) -> Encoder:
    """The paper's input: the load at each bus where it varies.

    One scale serves all buses, so that a megawatt counts the same everywhere, as it does in the
    physics. Standardising each bus would give the noise on a 1 MW load the voice of a city.
    """
    spread = loads_mw.std(axis=0)
    buses = np.flatnonzero(spread >= min(1e-9, spread.max()))
    scale = _LOAD_GAIN / max(float(np.linalg.norm(spread)), TOLERANCE_MW)
    return Encoder(loads_mw.mean(axis=0), scale * sparse.eye_array(len(spread)).tocsr()[:, buses])


def flow_encoder(problem: Problem, loads_mw: Floats, branches: Ints) -> Encoder:
    """The total load, and the flows that the loads cause on the branches that matter.

    Loads enter the SCOPF only through their sum and through line flows, and a line that never
    comes near its limit has no say. So these few numbers determine the optimal dispatch.
    """
    centre = loads_mw.mean(axis=0)
    centred = loads_mw - centre
    total = centred.sum(axis=1)
    total_spread = max(float(total.std()), TOLERANCE_MW)
    columns = [np.full(len(centre), 1 / total_spread)]
    if len(branches):
        # Take out of each flow what the total explains, and turn the rest to its principal axes.
        ptdf = problem.network().ptdf(branches).T
        ptdf -= (total @ centred @ ptdf) / (len(total) * total_spread**2)
        _, sizes, axes = np.linalg.svd(centred @ ptdf / np.sqrt(len(total)), full_matrices=False)
        kept = np.flatnonzero(sizes > 1e-3 * TOLERANCE_MW)[:_MOST_FEATURES]
        scales = sizes[kept] ** _WHITENING * sizes[0] ** (1 - _WHITENING)
        columns.append(ptdf @ axes[kept].T / scales)
    return Encoder(centre, np.column_stack(columns))
