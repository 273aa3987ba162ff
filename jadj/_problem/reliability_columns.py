"""Group tests and the reliability of the whole network, as named columns. NaN stands where there is no figure."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jadj._errors import InputError
from jadj._problem import ground
from jadj._problem.columns import Columns, identify
from jadj._problem.hypotheses import Hypothesis
from jadj._problem.influence import Influence
from jadj._problem.row_roles import PRIOR
from jadj._progress import report
from jadj._quality import testing
from jadj._quality.group_testing import Estimate, beside_another, estimate
from jadj._solver.memory import require_memory

Places = Int[np.ndarray, " rows"]


def group_columns(influence: Influence, hypotheses: Iterable[Hypothesis], are_shifts: bool) -> Columns:
    findings = influence.findings
    if np.isnan(findings.layout.value).any():
        raise InputError("a plan has no residuals to test")
    tested = [pair for some in _in_batches(hypotheses, influence.batch) for pair in _estimates(influence, some)]
    rank, gain = np.array([found.rank for _, found in tested], int), np.array([found.gain for _, found in tested])
    # A robust result shows the variance of another adjustment, but these residuals are its own.
    squares, freedom = float(findings.solution.weighted_sum_of_squares), int(findings.solution.degrees_of_freedom)
    apriori, aposteriori = Estimate(rank, gain, None).statistics(squares, freedom, np)
    tau = findings.observations["tau"]
    aposteriori = np.where(np.isfinite(tau).any(), aposteriori, np.nan)
    critical = testing.critical_f(findings.significance, rank, freedom)
    has_scatter = (gain < (1 - 1e-4) * squares) & testing.mostly_scatter(tau)
    columns: Columns = {
        "name": [each.name for each, _ in tested],
        "rank": rank,
        "apriori": apriori,
        "critical_apriori": critical[0],
        "aposteriori": aposteriori,
        "critical_aposteriori": critical[1],
        "outlier": (apriori > critical[0]) | ((aposteriori > critical[1]) & has_scatter),
    }
    if are_shifts:
        shifts = [
            dict(zip(each.axes, found.bias if each.basis is None else each.basis @ found.bias, strict=True))
            for each, found in tested
        ]
        columns |= {
            f"bias_{axis}": np.array([each.get(axis, np.nan) for each in shifts]) for axis in findings.layout.axes
        }
    else:
        columns["bias"] = [found.bias for _, found in tested]
    return columns | {"rows": [findings.layout.source_rows[each.rows].tolist() for each, _ in tested]}


def _in_batches(hypotheses: Iterable[Hypothesis], width: int) -> Iterator[list[Hypothesis]]:
    some, size = list[Hypothesis](), 0
    for each in hypotheses:
        if some and size + each.size > width:
            yield some
            some, size = [], 0
        some.append(each)
        size += each.size
    yield from [some] * bool(some)


def _estimates(influence: Influence, some: list[Hypothesis]) -> Iterator[tuple[Hypothesis, Estimate]]:
    from scipy import sparse

    report(f"testing {some[0].name}")
    statistics, count = influence.findings.statistics, len(influence.findings.residuals)
    blocks = sparse.block_diag(
        [sparse.eye_array(each.size) if each.matrix is None else sparse.coo_array(each.matrix) for each in some], "coo"
    )
    rows = np.concatenate([each.rows for each in some])
    biases = sparse.csc_array((blocks.data, (rows[blocks.row], blocks.col)), (count, blocks.shape[1]))
    # As a sum of squares of what is left, Cᵀ W Q_v W C feels the solve's own error only to second order.
    left = influence.of(biases)[1]
    test_weight, loads = left.T @ (influence.weight @ left), biases.T @ statistics.weighted_residuals
    weight, first = (biases * (influence.weight @ biases)).sum(0), 0
    for each in some:
        own, first = slice(first, first + each.size), first + each.size
        found = Estimate(0, 0.0, loads[own])
        if each.size:
            # A shift is measured alike along all axes, so that turning them changes nothing.
            weights = np.full(each.size, weight[own].mean()) if each.axes else weight[own]
            found = estimate(test_weight[own, own], loads[own], weights, statistics.reliability.blur, np)
        yield each, found._replace(bias=np.where((found.rank > 0) & (weight[own] > 0), found.bias, np.nan))


def w_correlations(influence: Influence, places: Places) -> Float[np.ndarray, "rows observations"]:
    shape = len(places), len(influence.findings.residuals)
    require_memory(f"{shape[0]:,} by {shape[1]:,} correlations", 2 * shape[0] * shape[1], "ask for fewer rows")
    found, checked = np.empty(shape), influence.findings.checked
    for part, _, correlations in _single_biases(influence, places):
        found[part] = np.where(checked[places[part], None] & checked, correlations, np.nan)
    return found


def reliability_columns(influence: Influence, places: Places) -> Columns:
    findings = influence.findings
    layout, scale = findings.layout, np.asarray(findings.statistics.reliability.w_scale)
    names, bias = identify(layout), findings.observations["detectable_bias"][places]
    is_rival = findings.checked & (names["kind"] != PRIOR)
    shift, correlation = np.empty((2, len(places)))
    moved, partner = np.empty((2, len(places)), int)
    turn = ground.horizons(findings.adjusted_problem)
    for part, shifts, correlations in _single_biases(influence, places):
        each = np.arange(len(correlations))
        moves = ground.columns(turn, shifts[: findings.coordinates.size])
        lengths = np.linalg.norm(moves.reshape(-1, len(layout.axes), len(each)), axis=1)
        shift[part] = lengths.max(0)
        # Of equals the first is named, whatever rounding makes of them.
        moved[part] = (lengths >= (1 - 1e-7) * shift[part]).argmax(0)
        sizes = np.where(is_rival, np.abs(correlations), -1.0)
        sizes[each, places[part]] = -1.0
        partner[part] = (sizes >= sizes.max(1, keepdims=True) - 1e-9).argmax(1)
        correlation[part] = np.where(sizes.max(1) >= 0, correlations[each, partner[part]], np.nan)
    is_checked = findings.checked[places]
    has_partner = is_checked & ~np.isnan(correlation)
    paired = testing.pair_noncentrality(findings.significance, findings.power) * beside_another(
        scale[places], np.nan_to_num(correlation), np
    )
    ratio = influence.bias_to_noise()[places]

    def where(shown: np.ndarray, values: Any) -> np.ndarray:
        return np.where(shown, np.asarray(values, object), np.array(None))

    return {name: values[places] for name, values in names.items()} | {
        "detectable_bias": bias,
        "bias_to_noise": np.where(is_checked, ratio, np.nan),
        "largest_shift": bias * shift,
        "shifted_point": where(is_checked & (shift * scale[places] > 1e-12), np.array(layout.point_ids, object)[moved]),
        "partner": where(has_partner, layout.source_rows[partner]),
        "correlation": np.where(has_partner, correlation, np.nan),
        "two_outlier_bias": np.where(is_checked, paired, np.nan),
    }


def _single_biases(influence: Influence, places: Places) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For some of the places at a time: what a unit bias does to the state, and its w's correlations with all."""
    from scipy import sparse

    scale = np.asarray(influence.findings.statistics.reliability.w_scale)
    identity = sparse.eye_array(len(scale), format="csc")
    for first in range(0, len(places), influence.batch):
        report(f"reliability of observation {first:,} of {len(places):,}")
        part = slice(first, first + influence.batch)
        shifts, left = influence.of(identity[:, places[part]])
        yield part, shifts, ((influence.weight @ left).T * scale * scale[places[part], None]).clip(-1, 1)
