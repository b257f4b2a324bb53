"""Steps of the stabilised Navier-Stokes equations with scikit-fem, SuperLU and Newton's method."""

import time
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from skfem import Basis, ElementTriP1, ElementTriP2, MeshTri

from .heat import TUNED
from .measure import Array, Kept, Timing, agree

# Generalised-alpha with a spectral radius of 0.9.
STEP, RATE, VALUE = 0.04 / 15 / 0.4, 0.5 * 2.1 / 1.9, 1 / 1.9
GAMMA = 0.5 + RATE - VALUE
TOLERANCE = 1e-7


def contract(subscripts: str, *arrays: Array) -> Array:
    return np.einsum(subscripts, *arrays, optimize=True)


class Channel:
    """Shape functions come from scikit-fem. Forms are contracted for all of them at once, which is
    several times quicker than its loop over pairs.

    Subscripts: `e` cell, `q` point, `i j` velocity node, `k` pressure node, `a b` direction.
    """

    def __init__(self, kept: Kept) -> None:
        mesh = MeshTri(kept["vertices"].T.copy(), kept["triangles"].T.astype(int, order="C"))
        quadratic, linear = (Basis(mesh, e, intorder=5) for e in (ElementTriP2(), ElementTriP1()))
        self.phi, self.psi = (np.array([f[0].value for f in b.basis]) for b in (quadratic, linear))
        self.dphi, self.dpsi = (np.array([f[0].grad for f in b.basis]) for b in (quadratic, linear))
        products = contract("iaeq,jaeq->ijeq", self.dpsi, self.dpsi)
        corners, edges = [0, 1, 2], ([0, 1, 0], [1, 2, 2])
        self.laplacian = np.concatenate([4 * products[corners, corners], 8 * products[edges]])
        self.dx, self.area = quadratic.dx, quadratic.dx.sum(axis=1, keepdims=True)

        # Unknowns are numbered as in Opal.
        nodes, count = kept["nodes"], quadratic.N
        own = KDTree(nodes).query(quadratic.doflocs.T)[1][quadratic.element_dofs]
        self.dofs = np.vstack([own, own + count, linear.element_dofs + 2 * count])
        self.moving, self.len = 2 * count, 2 * count + linear.N
        x, y = nodes.T
        still = (x < 1e-9) | (np.maximum(abs(x - 0.2), abs(y - 0.2)) < 0.02 + 1e-9)
        sliding = abs(y - 0.2) > 0.2 - 1e-9
        self.free = np.flatnonzero(~np.r_[still, still | sliding, np.zeros(linear.N, bool)])

        dphi, dx = self.dphi, self.dx
        self.strain = contract("ab,iceq,jceq,eq->aibje", np.eye(2), dphi, dphi, dx)
        self.strain += contract("ibeq,jaeq,eq->aibje", dphi, dphi, dx)
        self.divergence = contract("keq,jbeq,eq->kbje", self.psi, dphi, dx).reshape(3, 12, -1)

    def flow(self, viscosity: float, values: Array, acceleration: Array) -> SimpleNamespace:
        local = values[self.dofs]
        u, p = local[:12].reshape(2, 6, -1), local[12:]
        carrier, shear = (
            np.einsum("aie,ieq->aeq", u, self.phi),
            np.einsum("aie,ibeq->abeq", u, self.dphi),
        )
        inertia = np.einsum("aie,ieq->aeq", acceleration[self.dofs[:12]].reshape(u.shape), self.phi)
        inertia += np.einsum("beq,abeq->aeq", carrier, shear)
        strong = inertia + np.einsum("ke,kaeq->aeq", p, self.dpsi)
        strong -= viscosity * np.einsum("aie,ieq->aeq", u, self.laplacian)
        speed, size = np.hypot(*carrier), np.sqrt(self.area)
        tau = 1 / (12e-5 / self.area + 4 * speed / size)
        return SimpleNamespace(
            u=u, p=p, shear=shear, inertia=inertia, strong=strong, tau=tau, viscosity=viscosity,
            along=np.einsum("aeq,iaeq->ieq", carrier, self.dphi),
            tau_slopes=-4 * tau**2 / (size * np.maximum(speed, 1e-300)) * carrier,
        )  # fmt: skip

    def residual(self, flow: SimpleNamespace, unknowns: Array) -> Array:
        momentum = np.einsum("aeq,ieq->aie", flow.inertia * self.dx, self.phi)
        momentum += np.einsum("aeq,ieq->aie", flow.strong * flow.tau * self.dx, flow.along)
        momentum += flow.viscosity * np.einsum("aibje,bje->aie", self.strain, flow.u)
        momentum = momentum.reshape(12, -1) - np.einsum("kje,ke->je", self.divergence, flow.p)
        mass = -np.einsum("kje,je->ke", self.divergence, unknowns[self.dofs[:12]])
        return np.bincount(self.dofs.ravel(), np.vstack([momentum, mass]).ravel())[self.free]

    def jacobian(self, flow: SimpleNamespace) -> Array:
        upwind, carried = flow.tau * flow.along * self.dx, VALUE * self.phi
        test = self.phi * self.dx + upwind
        same = contract("ieq,jeq->ije", test, RATE / (GAMMA * STEP) * self.phi + VALUE * flow.along)
        same -= VALUE * flow.viscosity * contract("ieq,jeq->ije", upwind, self.laplacian)
        turned = flow.tau * self.dphi + flow.tau_slopes * flow.along[:, None]
        crossed = (
            flow.shear[:, None] * test[:, None] + (flow.strong * self.dx)[:, None, None] * turned
        )
        block = (
            contract("aibeq,jeq->aibje", crossed, carried) + VALUE * flow.viscosity * self.strain
        )
        block[[0, 1], :, [0, 1]] += same
        local = np.zeros((15, 15, self.dofs.shape[1]))
        local[:12, :12], local[12:, :12] = block.reshape(12, 12, -1), -self.divergence
        pushed = contract("ieq,kaeq->aike", upwind, self.dpsi).reshape(12, 3, -1)
        local[:12, 12:] = VALUE * (pushed - self.divergence.swapaxes(0, 1))
        rows, cols = (
            np.broadcast_to(d, local.shape).ravel() for d in (self.dofs[:, None], self.dofs)
        )
        return sparse.csc_array((local.ravel(), (rows, cols)))[:, self.free][self.free].tocsc()

    def step(self, joint: Array) -> Array:
        before, old = joint[2 : 2 + self.len], joint[2 + self.len :]
        unknowns = before.copy()
        for _ in range(20):
            change = unknowns - before
            acceleration = old + RATE * (change[: self.moving] / STEP - old) / GAMMA
            flow = self.flow(joint[1], before + VALUE * change, acceleration)
            factors = splu(self.jacobian(flow), diag_pivot_thresh=0.001, **TUNED)
            correction = factors.solve(self.residual(flow, unknowns))
            unknowns[self.free] -= correction
            # Convergence is quadratic, so what is left is about the square of this correction.
            if (abs(correction).max() / abs(unknowns).max()) ** 2 < TOLERANCE:
                new = old + ((unknowns - before)[: self.moving] / STEP - old) / GAMMA
                return np.r_[joint[:2], unknowns, new]
        raise RuntimeError("Newton's method did not converge")


def scikit_fem(kept: Kept) -> Timing:
    """Three steps of each member, from the middle of Opal's run."""
    channel, members = Channel(kept), kept["middle"]
    started = time.perf_counter()
    for _ in range(3):
        members = np.array([channel.step(member) for member in members])
    seconds = (time.perf_counter() - started) / (3 * len(members))
    fields = slice(2, 2 + channel.len)
    return Timing(seconds, agree("fields", members[:, fields], kept["later"][:, fields], 1e-5))
