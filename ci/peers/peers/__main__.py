"""Runs each workload in Opal and then in its peer, and prints a table."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import ensembles, flow, heat, kalman, networks
from .measure import Disagreement, Kept, Timing


@dataclass(frozen=True)
class Row:
    """A workload. `must` and `aim` bound the other's time over Opal's from below."""

    name: str
    against: str
    must: float
    aim: float
    peer: Callable[[Kept], Timing] | None = None


ROWS = [
    Row("kalman-4", "statsmodels", 4, 15, kalman.statsmodels),
    Row("kalman-100", "statsmodels", 1, 2, kalman.statsmodels),
    Row("unscented-4", "filterpy", 100, 400, kalman.filterpy),
    Row("lorenz96-etkf", "DAPPER", 40, 150, ensembles.etkf),
    Row("lorenz96-letkf", "DAPPER", 50, 150, ensembles.letkf),
    Row("lorenz63-particles", "DAPPER", 40, 100, ensembles.particles),
    Row("etkf-analysis", "one product", 1 / 1.5, 1 / 1.1),
    Row("letkf-analysis", "one eigendecomposition", 5, 12),
    Row("esn-300", "reservoirpy", 4, 8, networks.reservoirpy),
    Row("esn-1600", "reservoirpy", 2, 3, networks.reservoirpy),
    Row("heat", "scikit-fem", 20, 60, heat.scikit_fem),
    Row("navier-stokes", "scikit-fem", 10, 30, flow.scikit_fem),
    Row("heat-rom", "Opal's FE step", 30, 100),
    Row("4dvar-gradient", "Opal's forward run", 1 / 5, 1 / 3),
    Row("4dvar-lorenz63", "Opal's EnKF", 1 / 20, 1 / 5),
]


def duration(seconds: float) -> str:
    units = [(1, "s"), (1e-3, "ms"), (1e-6, "µs")]
    scale, unit = next((unit for unit in units if seconds >= unit[0]), (1e-9, "ns"))
    return f"{seconds / scale:.3g} {unit}"


def compare(program: str, row: Row, kept: Kept) -> str:
    subprocess.run(
        [program, row.name, "--keep", kept.folder], check=True, stdout=subprocess.DEVNULL
    )
    own = float(kept["seconds"])
    other = row.peer(kept) if row.peer else Timing(float(kept["baseline"]), "")
    ratio = other.seconds / own
    verdict = "aim met" if ratio >= row.aim else "must met" if ratio >= row.must else "MISSED"
    ratios = [
        f"{r:.3g}×" if row.must >= 1 else f"1/{1 / r:.3g}" for r in (ratio, row.must, row.aim)
    ]
    if other.by_default:
        ratios[0] += f" ({other.by_default / own:.3g}×)"
    times = [duration(own), f"{row.against} {duration(other.seconds)}"]
    return " | ".join([*times, *ratios, verdict, other.agreement])


def main(program: str, *names: str) -> int:
    known = [row.name for row in ROWS]
    if unknown := set(names) - set(known):
        sys.exit(f"no workload is named {', '.join(unknown)}; there are {', '.join(known)}")
    print("| Workload | Opal | Against | Ratio | Must | Aim | Verdict | Results differ by |")
    print("| --- " * 8 + "|")
    status = 0
    for row in (row for row in ROWS if row.name in (names or known)):
        with tempfile.TemporaryDirectory() as folder:
            try:
                cells = compare(program, row, Kept(Path(folder)))
            except Disagreement as fault:
                cells, status = f"no ratio: {fault}", 1
        print(f"| `{row.name}` | {cells} |", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
