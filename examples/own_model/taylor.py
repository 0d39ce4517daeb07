"""A power-flow model of your own for `validate`: the first-order Taylor model, with angles.

    python examples/own_model/taylor.py [FEEDER]
    gridmend validate FEEDER --model examples/own_model/taylor.py:taylor

It expands the multiphase power flow round an operating point, as in Bernstein, Wang, Dall'Anese,
Le Boudec and Zhao, "Load-Flow in Multiphase Distribution Networks: Existence, Uniqueness,
Non-Singularity and Linear Models", arXiv:1702.03310. Here the point is the AC solution before the
switching, and the admittances and the demand are those after it. One linear system is solved.
"""

import sys

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import gridmend


def taylor(state: gridmend.PowerFlowState) -> dict[str, float]:
    """The voltage of each live node in pu."""
    volts, admittance, incidence = state.anchor_volts, state.admittance_siemens, state.incidence
    across = incidence @ volts
    amps = state.drawn_amps(across)
    mismatch = state.source_amps - admittance @ volts - incidence.T @ amps

    def slope(direction: complex) -> sparse.csr_array:
        """How the nodes' currents change with the real or the imaginary part of their voltages."""
        step = 1e-6 * np.abs(across)
        of_loads = (state.drawn_amps(across + direction * step) - amps) / step
        return direction * admittance + incidence.T @ sparse.diags_array(of_loads) @ incidence

    slopes = sparse.hstack([slope(1), slope(1j)])
    jacobian = sparse.vstack([slopes.real, slopes.imag]).tocsc()
    real, imaginary = np.split(spsolve(jacobian, np.r_[mismatch.real, mismatch.imag]), 2)
    return state.to_pu(volts + real + 1j * imaginary)


if __name__ == "__main__":
    feeder = sys.argv[1] if sys.argv[1:] else "ieee123"
    result = gridmend.validate(feeder, models={"taylor": taylor})
    print(result.grades.to_string(index=False))
