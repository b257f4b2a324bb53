"""Fitting an echo state network with reservoirpy."""

import json

import numpy as np
from reservoirpy.nodes import Reservoir, Ridge
from scipy import sparse

from .measure import Array, Kept, Timing, agree, best

WASHOUT, RIDGE = 30, 1e-3


def matrix(stored: dict[str, Array], rows: int, cols: int) -> sparse.csr_array:
    """A saved network lists the first entry of every row, then the second, and so on."""
    places = (np.arange(len(stored["values"])) % rows, stored["columns"])
    return sparse.csr_array((stored["values"], places), shape=(rows, cols))


def reservoirpy(kept: Kept) -> Timing:
    """The timed fit draws its own reservoir, as Opal's does. The checked one takes Opal's."""
    series = kept["series"]
    stored = json.loads((kept.folder / "network.json").read_text())["weights"]["reservoir"]
    units, inputs, targets = stored["units"], series[:-1] / stored["scales"], series[1:]

    def fit(solver: str) -> None:
        reservoir = Reservoir(units, sr=0.9, input_scaling=0.1, rc_connectivity=5 / units, seed=1)
        readout = Ridge(RIDGE, solver=solver)
        readout.fit(reservoir.run(inputs), targets, warmup=WASHOUT)

    seconds = min(best(lambda: fit("normal"))[0], best(lambda: fit("cholesky"))[0])

    entering = 0.1 * matrix(stored["inputs"], units, 3).toarray()
    recurrent = 0.9 * matrix(stored["recurrent"], units, units)
    states = Reservoir(W=recurrent, Win=entering[:, :2], bias=0.1 * entering[:, 2]).run(inputs)
    features = np.column_stack([states, np.ones(len(states))])
    readout = Ridge(RIDGE, fit_bias=False).fit(features, targets, warmup=WASHOUT)
    return Timing(seconds, agree("outputs", readout.run(features)[-1], kept["output"], 1e-8))
