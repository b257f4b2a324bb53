"""DAPPER's ensemble and particle filters, from Opal's own members and readings.

DAPPER inflates after an analysis and draws other random numbers, so the timed runs agree only in
their scores. A short run with no inflation and no rotation must agree to rounding.
"""

from collections.abc import Callable
from typing import Any

import dapper
import dapper.da_methods as methods
import dapper.mods as modelling
import dapper.tools.progressbar
import numpy as np
from dapper.mods import Lorenz63, Lorenz96
from dapper.tools.localization import dist2coeff, nd_Id_localization

from .measure import Array, Kept, Timing, agree, best

dapper.tools.progressbar.disable_progbar = True

# DAPPER's Gaspari-Cohn taper reaches 3.64 times its radius.
RADIUS = 14.6 / 3.64


def assimilate(
    method: Any,  # noqa: ANN401
    kept: Kept,
    cycles: int,
    localizer: Callable[..., Any] | None = None,
) -> Array:
    """The mean after each analysis."""
    members, truth = kept["members"], kept["truth"][:cycles]
    states = members.shape[1]
    step, dt, every = (Lorenz96.step, 0.05, 1) if states == 40 else (Lorenz63.step, 0.01, 25)
    sensors = modelling.partial_Id_Obs(states, np.arange(states))
    sensors.update(noise=float(kept["variance"]), localizer=localizer)
    problem = modelling.HiddenMarkovModel(
        {"M": states, "model": step, "noise": 0},
        sensors,
        modelling.Chronology(dt, dko=every, Ko=cycles - 1, BurnIn=0),
        modelling.RV(states, func=lambda _: members.copy()),
    )
    # Only the rows at observation times are scored.
    padded = np.vstack([truth[:1], np.repeat(truth, every, axis=0)])
    method.assimilate(problem, padded, kept["readings"][:cycles], liveplots=False)
    return np.array(method.stats.mu.a)


def timed(run: Callable[[int], Array], kept: Kept, tolerance: float, exact: str) -> Timing:
    """By default DAPPER scores far more than the error, which takes most of its time."""
    truth, seconds = kept["truth"], []
    for error_only in (False, True):
        dapper.rc.comps["error_only"] = error_only
        dapper.set_seed(1)
        time, means = best(lambda: run(len(truth)), runs=1 + error_only)
        seconds.append(time / len(truth))
    rmse = np.sqrt(np.mean((means - truth) ** 2, axis=1)).mean()
    agreement = f"{exact}, {agree('RMSE', rmse, kept['rmse'], tolerance)}"
    return Timing(seconds[1], agreement, by_default=seconds[0])


def etkf(kept: Kept) -> Timing:
    plain = kept["plain-means"]
    exact = agree("means", assimilate(methods.EnKF("Sqrt", N=28), kept, len(plain)), plain, 1e-9)
    method = methods.EnKF("Sqrt", N=28, infl=1.02)
    return timed(lambda cycles: assimilate(method, kept, cycles), kept, 0.1, exact)


def letkf(kept: Kept) -> Timing:
    def each_site(radius: float, _: str, taper: str) -> tuple[list[Array], Callable[..., Any]]:
        """As DAPPER's own localizer, but for single sites and keeping the smallest weights."""

        def near(sites: Array) -> tuple[Array, Array]:
            gaps = np.abs(np.arange(40) - sites[0])
            return np.arange(40), dist2coeff(np.minimum(gaps, 40 - gaps), radius, taper).clip(0)

        return list(np.arange(40)[:, None]), near

    plain = kept["plain-means"]
    means = assimilate(methods.LETKF(N=7, loc_rad=RADIUS), kept, len(plain), each_site)
    exact = agree("means", means, plain, 1e-8)
    # Sites are analysed in pairs, as in DAPPER's own Lorenz-96 experiments.
    method = methods.LETKF(N=7, infl=1.04, rot=True, loc_rad=RADIUS)
    pairs = nd_Id_localization((40,), (2,))
    return timed(lambda cycles: assimilate(method, kept, cycles, pairs), kept, 0.1, exact)


def particles(kept: Kept) -> Timing:
    plain = kept["plain-means"]
    exact = agree(
        "means", assimilate(methods.PartFilt(N=800, NER=0), kept, len(plain)), plain, 1e-9
    )
    method = methods.PartFilt(N=800, reg=1.0, NER=0.2, nuj=False)
    return timed(lambda cycles: assimilate(method, kept, cycles), kept, 0.25, exact)
