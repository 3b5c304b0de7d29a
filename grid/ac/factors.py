"""Sparse factors of a Jacobian whose pattern never changes: KLU's, or else SuperLU's."""

import sys
from importlib.util import find_spec
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.ac.circuit import Circuit
from grid.support.arrays import Floats


class Factors(Protocol):
    def factorise(self, values: Floats) -> bool:
        """False if the matrix is singular."""

    def solve(self, rights: Floats) -> Floats:
        """For each row of `rights`, which it may overwrite."""

    def solve_transposed(self, right: Floats) -> Floats: ...


def factors_for(circuit: Circuit, pivoting: bool) -> Factors:
    """KLU is several times as fast, but its binding has no wheels for some platforms."""
    # lightsim2grid, which pandapower imports, makes its own KLU global. A binding that is loaded
    # after it calls a mix of the two, and aborts the process.
    clashes = "lightsim2grid" in sys.modules and "nbklu" not in sys.modules
    return Klu(circuit, pivoting) if find_spec("nbklu") and not clashes else SuperLu(circuit)


class Klu:
    """The pattern is ordered once. Without `pivoting` the factors' pattern is kept too."""

    def __init__(self, circuit: Circuit, pivoting: bool) -> None:
        from nbklu import KLUSingularException, KLUSolver32Real

        self._klu, self._singular = KLUSolver32Real(singular_as_error=True), KLUSingularException
        self._klu.common.btf, self._klu.common.scale = 0, -1
        self._klu.analyze(2 * circuit.case.buses, circuit.indptr, circuit.indices)
        # The identity's factors have their pivots on the diagonal, where `refactor` keeps them.
        identity = np.zeros(len(circuit.indices))
        identity[circuit.own_slots + np.arange(2)] = 1.0
        self._klu.factor(identity)
        self._pivoting = pivoting

    def factorise(self, values: Floats) -> bool:
        try:
            (self._klu.factor if self._pivoting else self._klu.refactor)(values)
        except self._singular:
            if self._pivoting:  # the binding holds a null pointer now, and would crash to free it
                self._klu.numeric = None
            return False
        return True

    def solve(self, rights: Floats) -> Floats:
        return self._klu.solve_(rights)

    def solve_transposed(self, right: Floats) -> Floats:
        return self._klu.tsolve(right)


class SuperLu:
    """SciPy's, which orders and pivots anew each time."""

    def __init__(self, circuit: Circuit) -> None:
        pattern = circuit.indices.astype(np.int32), circuit.indptr.astype(np.int32)
        self._matrix = sparse.csc_array((np.zeros(len(circuit.indices)), *pattern))

    def factorise(self, values: Floats) -> bool:
        self._matrix.data[:] = values
        try:
            self._lu = splu(
                self._matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, relax=1, panel_size=1
            )
        except RuntimeError:
            return False
        return True

    def solve(self, rights: Floats) -> Floats:
        return np.ascontiguousarray(self._lu.solve(rights.T).T)

    def solve_transposed(self, right: Floats) -> Floats:
        return np.asarray(self._lu.solve(right, "T"))
