"""The Kalman and unscented filters on a linear system."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from .measure import Array, Kept, Timing, agree, best


def statsmodels(kept: Kept) -> Timing:
    """`loglike` stores no history, which makes it the quickest call."""
    transition, operator, noise = kept["transition"], kept["operator"], kept["process-noise"]
    (sensors, states), readings = operator.shape, kept["readings"]
    timings = []
    for univariate in (False, True):
        # A tolerance of 0 turns off the steady-state shortcut.
        model = KalmanFilter(sensors, states, tolerance=0, filter_univariate=univariate)
        model.bind(readings)
        model["transition"], model["design"] = transition, operator
        model["selection"], model["state_cov"] = np.eye(states), noise
        model["obs_cov"] = np.eye(sensors)
        spread = transition @ kept["prior-covariance"] @ transition.T + noise
        model.initialize_known(transition @ kept["prior-mean"], spread)
        seconds, likelihood = best(model.loglike)
        agreement = agree("log-likelihood", likelihood, kept["log-likelihood"], 1e-10)
        timings.append(Timing(seconds / len(readings), agreement))
    return min(timings, key=lambda timing: timing.seconds)


def filterpy(kept: Kept) -> Timing:
    transition, operator, readings = kept["transition"], kept["operator"], kept["readings"]
    sensors, states = operator.shape

    def run() -> Array:
        points = MerweScaledSigmaPoints(states, alpha=1, beta=2, kappa=0)
        model = UnscentedKalmanFilter(
            states, sensors, 1, operator.dot, lambda state, _: transition.dot(state), points
        )
        model.x, model.P = kept["prior-mean"], kept["prior-covariance"]
        model.Q, model.R = kept["process-noise"], np.eye(sensors)
        for reading in readings:
            model.predict()
            model.update(reading)
        return model.x

    seconds, mean = best(run)
    return Timing(seconds / len(readings), agree("last mean", mean, kept["last-mean"], 1e-10))
