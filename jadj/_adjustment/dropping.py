"""Leaves out, on request, gross errors and the points that nothing determines."""

from typing import Any

import numpy as np

from jadj._adjustment.diagnosis import explain, is_undetermined, loose_unknowns
from jadj._adjustment.gross import gross_errors
from jadj._adjustment.restarting import restarted
from jadj._errors import SolveError, carrying, listing
from jadj._network.layout import Layout, lay_out
from jadj._network.network import Network
from jadj._problem.building import naming_source, pose
from jadj._problem.findings import Findings
from jadj._progress import report

# The most iterations, the significance and the power.
Settings = tuple[int, float, float]


def solve_network(
    network: Network,
    backend: str,
    device: Any,
    settings: Settings,
    drop_gross: bool = False,
    drop_unplaced: bool = False,
) -> Findings:
    """A solve, good or bad, without what was asked to be dropped."""
    job = _Job(network, backend, device, settings)
    run = job.without_unplaced if drop_unplaced else job.solve
    with carrying(job.warnings):
        found = run()
        if drop_gross and job.drop_gross(found):
            found = run()
    found.warnings += job.warnings
    return found


class _Job:
    def __init__(self, network: Network, backend: str, device: Any, settings: Settings) -> None:
        self.network, self.backend, self.device, self.settings = network, backend, device, settings
        self.dropped, self.warnings = set[int](), list[str]()

    def solve(self) -> Findings:
        problem, layout = pose(
            self.network, self.backend, self.device, runs_once=True, dropped=self.dropped, needs_values=True
        )
        report("compiling and solving")
        return restarted(Findings(problem, layout, *self.settings))

    def drop_gross(self, found: Findings) -> bool:
        layout, gross = found.layout, gross_errors(found)
        self.dropped.update(layout.source_rows[gross.rows].tolist())
        self.warnings += gross.notes("Dropped", layout)
        return bool(gross.rows)

    def without_unplaced(self) -> Findings:
        """If no point would be left to adjust, the first failure stands."""
        failures, notes = list[SolveError](), list[str]()
        while True:
            try:
                found = self.solve()
            except SolveError as failure:
                layout = lay_out(self.network, self.dropped)
                failures.append(failure)
                rows = _rows_of_unplaced(layout, failure.points)
            else:
                layout = found.layout
                if failures and not layout.adjusted.any():
                    break
                if not is_undetermined(found):
                    self.warnings += notes
                    return found
                failures.append(explain(found))
                rows = _rows_at(layout, loose_unknowns(found)[0])
            if not 0 < len(rows) < len(layout.value):
                break
            self.dropped.update(layout.source_rows[rows].tolist())
            notes.append(_note(failures[-1], layout, rows))
        with naming_source(self.network), carrying(self.network.warnings):
            raise failures[0]


def _note(failure: SolveError, layout: Layout, rows: list[int]) -> str:
    is_mirror = "mirror" in str(failure).partition("\n")[0]
    cause = "two mirror solutions fit" if is_mirror else "the observations do not determine"
    points = listing(failure.points, len(failure.points))
    return f"Left out, as {cause} {points}: {listing(layout.observations[row] for row in rows)}."


def _rows_at(layout: Layout, loose: np.ndarray) -> list[int]:
    """The observations that read any of the `loose` coordinates."""
    marked = np.zeros(layout.adjusted.shape, bool)
    marked[:, layout.columns] = loose
    marked[:, :2] = marked[:, :2].any(1, keepdims=True)
    found = [batch.rows[marked[batch.points][..., batch.axes].any((1, 2))] for batch in layout.batches]
    return np.sort(np.concatenate(found)).tolist()


def _rows_of_unplaced(layout: Layout, ids: tuple[str, ...]) -> list[int]:
    """A point may keep its position without its height, or its levelled height without its position."""
    rows: dict[str, dict[str, list[int]]] = {id: {"xyz": [], "xy": [], "z": []} for id in ids}
    for row, observation in enumerate(layout.observations):
        for id in rows.keys() & observation.points:
            rows[id].get(observation.type.axes, rows[id]["xy"]).append(row)
    return sorted({row for own in rows.values() for row in own["xyz"] or own["xy"] or own["z"]})
