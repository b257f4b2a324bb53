"""Timing a peer, and checking it against Opal."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Array = np.ndarray[Any, Any]
T = TypeVar("T")


class Disagreement(Exception):
    """Opal and the peer did not compute the same thing."""


@dataclass(frozen=True)
class Kept:
    """The inputs and results that a run of Opal left in a folder."""

    folder: Path

    def __getitem__(self, name: str) -> Array:
        return np.load(self.folder / f"{name}.npy")


@dataclass(frozen=True)
class Timing:
    """The seconds for one unit of work, and how the results compared."""

    seconds: float
    agreement: str
    # The seconds with the peer's default settings, where those are much slower.
    by_default: float | None = None


def best(run: Callable[[], T], runs: int = 3) -> tuple[float, T]:
    """The shortest of at least `runs` runs over at least a second, and the last result."""
    begun, times = time.perf_counter(), list[float]()
    while True:
        started = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - started)
        if len(times) >= runs and time.perf_counter() - begun > 1:
            return min(times), result


def agree(what: str, peer: Array | float, opal: Array | float, tolerance: float) -> str:
    """Says how far two results are apart, relative to the largest of Opal's."""
    gap = float(np.max(np.abs(np.subtract(peer, opal))) / np.max(np.abs(opal)))
    if not gap <= tolerance:
        raise Disagreement(f"{what} differs by {gap:.1e}, and {tolerance:.0e} is allowed")
    return f"{what} {gap:.0e}"
