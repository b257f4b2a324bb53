"""Steps of the heat equation with scikit-fem and SuperLU."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementTriP1, FacetBasis, MeshTri
from skfem.helpers import dot, grad
from skfem.models import mass, unit_load

from .measure import Array, Kept, Timing, agree, best

STEP, STEPS = 0.01, 50
# Several times quicker than SuperLU's defaults on these matrices.
TUNED: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}


@BilinearForm
def stiffness(u: Array, v: Array, given: dict[str, Array]) -> Array:
    return given["conductivity"] * dot(grad(u), grad(v))


def scikit_fem(kept: Kept) -> Timing:
    """What no parameter changes is assembled once, outside the timing."""
    mesh = MeshTri(kept["vertices"].T.copy(), kept["triangles"].T.astype(int, order="C"))
    centres = Basis(mesh, ElementTriP1(), quadrature=(np.full((2, 1), 1 / 3), np.array([0.5])))
    inertia = mass.assemble(Basis(mesh, ElementTriP1())) / STEP
    source = unit_load.assemble(centres)
    right = mesh.facets_satisfying(lambda point: np.isclose(point[0], 1))
    flux = unit_load.assemble(FacetBasis(mesh, ElementTriP1(), facets=right))
    (x, y), mu = mesh.p, kept["first-member"][:3]
    free, centre_x = np.flatnonzero(x > 0), centres.global_coordinates().value[0]
    held = np.where(x > 0, 0, mu[0] * np.exp(-y / mu[2]))

    def run() -> Array:
        field = np.zeros(len(x))
        for time in STEP * np.arange(1, STEPS + 1):
            conductivity = 1 + np.exp(-(np.sin(time) ** 2) * centre_x / mu.sum())
            system = inertia + stiffness.assemble(centres, conductivity=conductivity)
            side = inertia @ field + source + abs(np.cos(time / mu[1])) * flux - system @ held
            factors = splu(system[free][:, free].tocsc(), diag_pivot_thresh=0, **TUNED)
            field = held.copy()
            field[free] = factors.solve(side[free])
        return field

    seconds, field = best(run, runs=2)
    return Timing(seconds / STEPS, agree("field", field, kept["first-member"][3:], 1e-9))
