import copy
import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jadj
from jadj import methods
from tests.frames.globe import axes as horizon
from tests.matrix.cells import AXES, VECTOR_COVARIANCE, cells, dense, network
from tests.methods import surveys
from tests.networks import SITE, bearing

COVERED = {"congruence", "s_transform", "join", "moved_stations", "densify"}
LEVELLING = {"loops", "reduce_runs", "reduce_chains", "weight_levelling", "compare_weights"}
TAKE_NO_NETWORK = {
    *("closed_traverse", "connecting_traverse", "intersection", "resection", "trilateration", "strength_of_figure"),
    *("helmert", "movement_limit", "mean_angle", "mean_length", "variance_interval", "JOIN_METHODS"),
    *("power_weight", "lallemand_weight", "vignal_weight", "normal_orthometric_correction", "side_variance"),
}
NEW_STATION = (60.0, 130.0, 108.0)


def test_every_function_is_covered():
    functions = {name for name in methods.__all__ if not isinstance(getattr(methods, name), type)}
    assert functions == COVERED | LEVELLING | TAKE_NO_NETWORK


@pytest.mark.parametrize("name", sorted(COVERED | LEVELLING))
def test_a_wrong_type_is_refused(name):
    more = {"congruence": ["b.gkf"], "join": ["fixed"], "moved_stations": [1], "densify": [1], "weight_levelling": "1"}
    with pytest.raises(jadj.InputError, match="not str"):
        getattr(methods, name)("a.gkf", *more.get(name, []))


@functools.cache
def adjusted(datum, dim):
    return jadj.adjust(network(datum, dim, apriori=True))


def assert_equals(found, expected):
    assert_allclose(found.coordinates, expected.coordinates, rtol=0, atol=1e-7)
    assert found.weighted_sum_of_squares == pytest.approx(expected.squares, rel=1e-4)
    assert found.degrees_of_freedom == expected.freedom


def assert_copies(result, view=str):
    assert view(pickle.loads(pickle.dumps(result))) == view(copy.deepcopy(result)) == view(result)


def with_roles(made, **roles):
    """Each role maps ids to axes; the other points lose that role."""
    twin = made.copy()
    for id, point in made.points.items():
        twin.points[id] = point._replace(**{role: axes.get(id, "") for role, axes in roles.items()})
    return twin


def measured(made):
    """Without the rows that set the datum, which are the last."""
    twin = made.copy()
    twin.observations = [each for each in made.observations if each.sigma and len(each.points) > 1]
    return twin


@cells(("azimuth", 1))
def test_congruence(datum, dim):
    site = SITE | {"C": tuple(np.add(SITE["C"], (0.04, -0.05, 0.06)))}
    first, second = network(datum, dim, apriori=True), network(datum, dim, apriori=True, site=site, seed=1)
    found = methods.congruence(first, second, significance=0.001)
    assert found.stable == list("ABDE") and list(found.points.index[found.points.moved]) == ["C"]
    before, after = (dense(measured(each).as_free(list("ABDE"))) for each in (first, second))
    table, covariance = found.points, before.covariance + after.covariance
    assert_allclose(table[[f"d{axis}" for axis in AXES[dim]]], after.coordinates - before.coordinates, atol=1e-6)
    assert_allclose(
        table[[f"sigma_{axis}" for axis in AXES[dim]]].to_numpy().ravel(), covariance.diagonal() ** 0.5, 1e-3
    )
    kept = np.repeat([id != "C" for id in SITE], dim)
    change = (after.coordinates - before.coordinates).ravel()[kept]
    squares = change @ np.linalg.pinv(covariance[np.ix_(kept, kept)], 1e-9) @ change
    assert found.rounds.statistic.iloc[-1] == pytest.approx(squares / (kept.sum() - before.defect), rel=1e-3)
    assert_copies(found)


def is_minimal(datum, dim):
    made = network(datum, dim)
    return dense(made).freedom == dense(measured(made).as_free()).freedom


@cells(("partly free", 1))
def test_s_transform(datum, dim):
    own, result = network(datum, dim), adjusted(datum, dim)
    if (datum, dim) == ("azimuth", 1) or (datum, dim) == ("azimuth", 3):
        # Other observations check the exact one, so it belongs to the shape.
        shape = own
    elif is_minimal(datum, dim):
        shape = measured(own)
    else:
        with pytest.raises(jadj.InputError, match="more control"):
            methods.s_transform(result)
        with pytest.raises(jadj.InputError, match="more control"):
            methods.s_transform(adjusted("free", dim), own)
        return
    inner = shape.as_free(list("BCE"))
    by_ids = (own if datum == "azimuth" else shape).as_free(list("BCE"))
    for start, target, expected in (
        (result, list("BCE"), by_ids),
        (result, inner, inner),
        (jadj.adjust(apriori(inner)), own, own),
    ):
        moved, expected = methods.s_transform(start, target), dense(expected)
        assert_allclose(moved.coordinates, expected.coordinates, rtol=0, atol=1e-7)
        assert_allclose(moved.covariance, expected.covariance, rtol=1e-3, atol=1e-10)
    assert_copies(moved)


def apriori(made):
    twin = made.copy()
    twin.apriori = True
    return twin


def with_new_station(made, dim):
    rng = np.random.default_rng(2)
    made.point("N", **{axis: NEW_STATION["xyz".index(axis)] for axis in AXES[dim]})
    if dim == 2:
        made.directions("N", {id: rng.normal(bearing(NEW_STATION, SITE[id]) + 4, 2e-5) for id in "BCD"}, 2e-5)
    for id in "BCD":
        step = rng.normal(np.subtract(SITE[id], NEW_STATION), 0.002)
        if dim == 1:
            made.height_difference("N", id, step[2], 0.002)
        elif dim == 2:
            made.distance("N", id, np.hypot(*step[:2]), 0.002)
        else:
            made.vector("N", id, step, covariance=VECTOR_COVARIANCE)
    return made


def new_network(dim, coordinates=None):
    made = jadj.Network(angle_unit="rad", apriori=True)
    for row, id in enumerate("BCD", 1):
        made.point(id, **({} if coordinates is None else dict(zip(AXES[dim], coordinates[row], strict=True))))
    return with_new_station(made, dim)


@cells()
def test_join_to_an_old_adjustment(datum, dim):
    old, before, axes = adjusted(datum, dim), dense(network(datum, dim)), AXES[dim]
    join = functools.partial(methods.join, new_network(dim), old=old)
    started, control = new_network(dim, before.coordinates), dict.fromkeys("BCD", axes)
    free = dense(with_roles(started, datum=control))
    assert_equals(join("fixed"), dense(with_roles(started, fixed=control)))
    assert_equals(join("free"), free)
    assert_equals(join("two-points"), dense(with_roles(started, fixed=dict.fromkeys("BC", axes))))
    directed = with_roles(started, fixed={"B": axes})
    if dim > 1:
        directed.azimuth("B", "C", bearing(*before.coordinates[1:3]), exact=True)
    assert_equals(join("point-direction"), dense(directed))
    fitted = join("helmert")
    assert np.abs(fitted.shifts.mean()).max() < 1e-9 and (
        fitted.rms_shift < np.sqrt(np.mean((free.coordinates[:3] - before.coordinates[1:4]) ** 2)) + 1e-9
    )
    if before.defect:
        for method in ("sequential", "weighted", "weighted-variances"):
            with pytest.raises(jadj.InputError, match="old adjustment is free"):
                join(method)
        return

    together, updated = dense(with_new_station(network(datum, dim), dim)), join("sequential")
    table, sigma = updated.points.loc[list("ABCDEN")], np.abs(together.covariance.diagonal()).reshape(6, dim) ** 0.5
    assert_allclose(table, np.hstack([together.coordinates, sigma]), rtol=0, atol=1e-6)
    assert updated.weighted_sum_of_squares == pytest.approx(together.squares, rel=1e-3)
    assert updated.degrees_of_freedom == together.freedom
    assert_allclose(join("weighted").points, table.loc[list("BCDN")], rtol=0, atol=1e-6)
    for id, position, variances in zip(
        "BCD", before.coordinates[1:], before.covariance.diagonal().reshape(5, dim)[1:], strict=False
    ):
        if variances.max() > 1e-15:
            started.coordinates(id, **dict(zip(axes, position, strict=True)), sigma=variances**0.5)
        else:
            started.points[id] = started.points[id]._replace(fixed=axes)
    assert_equals(join("weighted-variances"), dense(started))
    assert_copies(updated, lambda junction: f"{junction.points}{junction.adjustment}")


@cells()
def test_densify_and_join_to_named_control(datum, dim):
    """C, D and E are the control, beside the datum of the cell, and D has wrong coordinates."""
    made, axes, sigma = network(datum, dim, apriori=True), AXES[dim], 0.004
    made.points["D"] = made.points["D"]._replace(**{axes[-1]: getattr(made.points["D"], axes[-1]) + 0.08})

    def weighted(ids):
        twin = made.copy()
        for id in ids:
            twin.coordinates(id, **{axis: getattr(made.points[id], axis) for axis in axes}, sigma=sigma)
        return dense(twin)

    found, everything = methods.densify(made, sigma, control=list("CDE")), weighted("CDE")
    detection = found.detections[sigma]
    assert (detection.moved, detection.stable) == (["D"], ["C", "E"])
    w = np.abs(everything.w[-3 * dim :]).reshape(3, dim) * (everything.redundancy[-3 * dim :] > 1e-6).reshape(3, dim)
    assert_allclose(detection.rounds[0].ratio, w.max(1) / norm.isf(0.0005), rtol=1e-4)
    assert str(methods.moved_stations(made, sigma, control=list("CDE"))) == str(detection)
    assert_equals(methods.join(made, "weighted", control=list("CDE"), sigma=sigma), everything)
    assert_equals(found.weighted[sigma], weighted("CE"))
    held = with_roles(made, fixed={id: axes if id in "CE" else point.fixed for id, point in made.points.items()})
    held.observations = [each for each in held.observations if each.sigma]
    assert_equals(found.fixed[sigma], dense(held))
    assert_copies(found)


@cells(("azimuth", 1), ("free", 2), ("weighted", 3))
def test_levelling(datum, dim):
    made = network(datum, dim, apriori=True)
    if dim > 1:
        for name in LEVELLING:
            with pytest.raises(jadj.InputError, match="no height differences"):
                getattr(methods, name)(made, *["1"] * (name == "weight_levelling"))
        return
    found, lines = methods.loops(made), made.copy()
    lines.observations = [each for each in made.observations if len(each.points) == 2]
    conditions = np.zeros((len(found.table), len(lines.observations)))
    for loop, (ids, rows) in enumerate(zip(found.table.benchmarks, found.table.rows, strict=True)):
        conditions[loop, rows] = [1 if made.observations[row].points[0] == ids[k] else -1 for k, row in enumerate(rows)]
    covariance = conditions * [each.sigma**2 for each in lines.observations] @ conditions.T
    expected = dense(lines.as_free() if datum == "weighted" else lines)
    assert_allclose(found.table.sigma, covariance.diagonal() ** 0.5)
    assert found.table.misclosure @ np.linalg.solve(covariance, found.table.misclosure) == pytest.approx(
        expected.squares
    )

    made.point("S", z=100.0)
    for ends, value in (("AS", 1.001), ("SA", -1.0), ("SB", 2.0)):
        made.height_difference(*ends, value, 0.001, features={"length": 1500})
    whole, runs = dense(made), methods.reduce_runs(made)
    chains = methods.reduce_chains(runs.network)
    assert "S" not in chains.network.points
    restored = chains.restore(jadj.adjust(chains.network)).loc[list(made.points)]
    assert_allclose(restored, np.column_stack([whole.coordinates, np.abs(whole.covariance.diagonal()) ** 0.5]), 0, 1e-9)

    even = methods.weight_levelling(made, "1")
    assert [each.sigma for each in even.observations] == [
        0.001 if each.features else each.sigma for each in made.observations
    ]
    compared, expected = methods.compare_weights(made, ["1"]), dense(even)
    factor, variances = expected.squares / expected.freedom, expected.covariance.diagonal()[expected.is_unknown]
    assert_allclose(compared.table.loc["1", ["sigma0", "sigma1"]], np.sqrt(factor * np.array([1e-6, variances.mean()])))
    for result in (found, runs, compared):
        assert_copies(result)
    assert_copies(chains, lambda each: each.network.observations)


def frames(*sample):
    """Parametrises `survey`. Only the frames in `sample` run in the quick tests."""
    values = [pytest.param(name, marks=() if name in sample else pytest.mark.slow) for name in surveys.FRAMES]
    return pytest.mark.parametrize("survey", values, indirect=True)


@pytest.fixture
def survey(request):
    return surveys.Survey(*surveys.FRAMES[request.param])


@frames()
def test_congruence_in_a_frame(survey):
    first, stable = survey.made("AB"), list("ABDEF")
    survey.truth["C"] = survey.moved("C", survey.truth["C"], [0.5, -0.7, 0.4 * survey.has_heights])
    second = survey.made("", seed=4)
    # The second epoch has another working grid, and starts 30 m away.
    found = methods.congruence(first, survey.declared_again(second, "CABDEF", off=30), significance=0.001)
    assert found.stable == stable and list(found.points.index[found.points.moved]) == ["C"]
    survey.start = dict(survey.truth, C=survey.moved("C", survey.truth["C"], [-0.5, 0.7, -0.4 * survey.has_heights]))
    before, after = (survey.dense(each.as_free(stable), survey.motions()) for each in (first, second))
    change = [
        horizon(*place[:2]) @ (survey.position(id, after.places[id]) - survey.position(id, place))
        for id, place in before.places.items()
    ]
    names, covariance = ["north", "east", "up"][: 2 + survey.has_heights], before.covariance + after.covariance
    assert_allclose(found.points[[f"d_{name}" for name in names]], np.array(change)[:, : len(names)], atol=2e-5)
    sigma = covariance.diagonal().reshape(6, 3)[:, : len(names)] ** 0.5
    assert_allclose(found.points[[f"sigma_{name}" for name in names]], sigma, 1e-4)
    ((north, cross), (_, east)), at = covariance[6:8, 6:8], found.points.loc["C"]
    squares = at.ellipse_major**2, at.ellipse_minor**2
    stretch = np.subtract(*squares) / sum(squares) * np.exp(2j * at.ellipse_azimuth)
    assert stretch == pytest.approx((north - east + 2j * cross) / (north + east), abs=1e-4)
    kept = np.repeat([id in stable for id in survey.truth], 3)
    shifts = np.ravel(change)[kept]
    squares = shifts @ np.linalg.pinv(covariance[np.ix_(kept, kept)], 1e-9) @ shifts
    assert found.rounds.statistic.iloc[-1] == pytest.approx(squares / (5 * len(names) - 3), rel=1e-3)
    assert found.plot().axes and "d_east" in repr(found)
    assert_copies(found)


@frames()
def test_s_transform_in_a_frame(survey):
    held = survey.made("A")
    if not survey.has_heights:
        survey.add(held, "azimuth", "AC", 0)
    shape = surveys.only(held, lambda each: each.sigma)
    inner, chosen = shape.as_free(list("BCE")), list("BCE")
    free = jadj.adjust(shape.as_free())
    for moved, expected in (
        (methods.s_transform(free, chosen), survey.dense(inner, survey.motions())),
        (methods.s_transform(jadj.adjust(held), inner), survey.dense(inner, survey.motions())),
        (methods.s_transform(free, survey.declared_again(held, "CABDEF")), survey.dense(held)),
    ):
        position, slopes = survey.in_space(held, moved.coordinates, expected.places)
        assert_allclose(position, [survey.position(*each) for each in expected.places.items()], rtol=0, atol=1e-5)
        assert_allclose(slopes @ moved.covariance @ slopes.T, expected.covariance, rtol=1e-3, atol=1e-8)
    over = survey.made("AB")
    for result, datum in ((jadj.adjust(over), None), (free, over)):
        with pytest.raises(jadj.InputError, match="more control"):
            methods.s_transform(result, datum)


@frames()
def test_join_to_an_old_adjustment_in_a_frame(survey):
    """F is the new station, and B is in the old network alone. An exact observation ties A, C and E."""
    whole = survey.made("A")
    survey.add(whole, *(("slope_distance", "CE") if survey.has_heights else ("azimuth", "CE")), 0)
    whole = surveys.only(whole, lambda each: each.points[1:] != ("F",) or each.type.name != "direction")
    old = jadj.adjust(surveys.only(whole, lambda each: "F" not in each.points))
    new = survey.declared_again(surveys.only(whole, lambda each: "F" in each.points).as_free([]), "CADEF")
    together, updated = survey.dense(whole), methods.join(new, "sequential", old=old)
    assert updated.point_ids[-1] == "B"
    survey.assert_equals(updated, together)
    weighted = methods.join(new, "weighted", old=old).points
    assert_allclose(weighted, updated.points.loc[weighted.index], rtol=0, atol=1e-6)
    assert_copies(updated, lambda junction: f"{junction.points}{junction.adjustment}")


@frames()
def test_join_to_fixed_control_in_a_frame(survey):
    made = survey.made("ABCD", wrong=dict(zip("ABCD", np.random.default_rng(0).normal(0, 0.05, (4, 3)), strict=True)))
    free = survey.dense(made.as_free(list("ABCD")), survey.motions())
    survey.assert_equals(methods.join(made, "fixed"), survey.dense(made))
    survey.assert_equals(methods.join(made, "free"), free)
    survey.assert_equals(methods.join(made, "two-points"), survey.dense(survey.holding(made, "AB")))
    directed = survey.holding(made, "A")
    directed.azimuth("A", "B", survey.value("azimuth", "AB", survey.start), exact=True)
    found = methods.join(made, "point-direction")
    survey.assert_equals(found, survey.dense(directed))
    assert any("strain" in each for each in found.adjustment.warnings) == survey.has_heights

    # The similarity in space, as a linear fit: its turn and its scale are a few millionths.
    source = np.array([survey.position(*each) for each in free.places.items()])
    target = np.array([survey.position(id, survey.start[id]) for id in "ABCD"])
    fields = [np.column_stack([np.eye(3), np.cross(np.eye(3), at).T, at]) for at in source - source.mean(0)]
    if not survey.has_heights:
        up = horizon(*np.mean(list(survey.start.values()), 0)[:2])
        turns = [horizon(*place[:2])[:2] for place in free.places.values()]
        fields = [
            t.T @ t @ np.column_stack([*up[:2], each[:, 3:6] @ up[2], each[:, 6]])
            for t, each in zip(turns, fields, strict=True)
        ]
    amounts = np.linalg.lstsq(np.vstack(fields[:4]), (target - source[:4]).ravel())[0]
    assert_allclose(
        survey.positions(methods.join(made, "helmert").points), source + fields @ amounts, rtol=0, atol=2e-5
    )


@frames("grid")
def test_densify_in_a_frame(survey):
    made, sigma = survey.made("ABCDE", wrong={"D": [0.4, 0.2, 0.3]}), 0.01
    found, everything = methods.densify(made, sigma), survey.dense(survey.weighted(made, "ABCDE", sigma))
    assert (found.detections[sigma].moved, found.detections[sigma].stable) == (["D"], list("ABCE"))
    assert str(methods.moved_stations(made, sigma)) == str(found.detections[sigma])
    survey.assert_equals(methods.join(made, "weighted", sigma=sigma), everything)
    survey.assert_equals(found.weighted[sigma], survey.dense(survey.weighted(made, "ABCE", sigma)))
    survey.assert_equals(found.fixed[sigma], survey.dense(survey.holding(made, "ABCE")))
    # Of two stations, either may be the one.
    pair = methods.moved_stations(survey.holding(made, "BD"), sigma)
    assert (pair.moved, pair.undecided) == ([], ["B", "D"])
    assert_copies(found)


@frames()
def test_levelling_in_a_frame(survey):
    """Only two lines reach F. A geocentric frame needs the vectors, which do not."""
    work = ["levels", "vectors"] if survey.has_heights else ["levels"]
    made = survey.network(work, "AB", apriori=True)
    found = methods.loops(made).table
    assert not found.closed.all()
    for route in found.itertuples():
        lines, ids = [made.observations[row] for row in route.rows], route.benchmarks
        rise = sum(each.value * (1 if each.points[0] == id else -1) for each, id in zip(lines, ids, strict=False))
        assert route.misclosure == pytest.approx(rise - (survey.truth[ids[-1]] - survey.truth[ids[0]])[2], abs=1e-7)
    even = methods.weight_levelling(made, "1")
    expected = survey.dense(survey.holding(even, "AB", "" if survey.has_heights else "xy"))
    variance = expected.squares / expected.freedom * expected.covariance.diagonal()[8::3].mean()
    assert methods.compare_weights(made, ["1"]).table.sigma1["1"] == pytest.approx(variance**0.5, rel=1e-4)

    made = surveys.only(
        made, lambda each: "F" not in each.points or (each.type.name[0] == "h" and each.points[0] in "DE")
    )
    chains = methods.reduce_chains(methods.reduce_runs(made).network)
    assert "F" not in chains.network.points
    whole = survey.holding(made, "AB", "" if survey.has_heights else "xy")
    whole.points["F"] = whole.points["F"]._replace(fixed="xy")
    expected, restored = survey.dense(whole), chains.restore(jadj.adjust(chains.network)).sort_index()
    heights = [place[2] for place in expected.places.values()]
    assert_allclose(restored, np.column_stack([heights, expected.covariance.diagonal()[2::3] ** 0.5]), 0, 1e-6)
