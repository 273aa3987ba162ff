"""Starting coordinates, from observations simulated on a known truth."""

import itertools
import math

import numpy as np
import pytest

from jadj import models
from jadj._errors import SolveError
from jadj._network.compass import AXES, compass_matrix
from jadj._network.layout import lay_out
from jadj._network.network import Network
from jadj._starting.search import starting_coordinates

SITE = {
    "A": (0, 0, 100),
    "B": (900, 100, 130),
    "C": (1000, 800, 90),
    "D": (-100, 700, 260),
    "P": (300, 350, 150),
    "Q": (650, 500, 110),
    "R": (400, 900, 330),
    "S": (600, -300, 40),
}


class Field:
    """Observes a truth. A line is a pair of ids; `error` is a blunder."""

    def __init__(self, fixed, truth=SITE, noise=0.0, axes="ne", clockwise=True, marks=""):
        self.marks = marks
        self.truth = {id: np.array(point, float) for id, point in truth.items()}
        self.network = Network(axes=axes, clockwise=clockwise, angle_unit="rad")
        self.compass = compass_matrix(axes, clockwise)
        self.noise, self.rng = noise, np.random.default_rng(1)
        for id, point in truth.items():
            self.network.point(id, *(point if id in fixed else ()), fixed=id in fixed)

    def noisy(self, value, sigma):
        return value + self.noise * sigma * self.rng.normal(), sigma

    def arm(self, station, target):
        return self.truth[target] - self.truth[station]

    def bearing(self, station, target):
        north, east = self.compass @ self.arm(station, target)[:2]
        return math.atan2(east, north)

    def distances(self, *lines, error=0.0):
        for line in lines:
            self.network.distance(*line, *self.noisy(math.hypot(*self.arm(*line)[:2]) + error, 0.003))
        return self

    def slopes(self, *lines, lift=0.0):
        for line in lines:
            length = np.linalg.norm(self.arm(*line) + np.array([0, 0, lift]))
            self.network.slope_distance(*line, *self.noisy(length, 0.003), target_height=lift)
        return self

    def zeniths(self, *lines, lift=0.0, face=1):
        for line in lines:
            x, y, z = self.arm(*line)
            zenith = math.atan2(math.hypot(x, y), z + lift)
            reading = self.noisy(zenith if face == 1 else math.tau - zenith, 1e-5)
            self.network.zenith_angle(*line, *reading, instrument_height=-lift, face=face)
        return self

    def levels(self, *lines, error=0.0):
        for line in lines:
            self.network.height_difference(*line, *self.noisy(self.arm(*line)[2] + error, 0.001))
        return self

    def azimuths(self, *lines, error=0.0):
        for line in lines:
            self.network.azimuth(*line, *self.noisy(self.bearing(*line) + error, 1e-5))
        return self

    def angles(self, *corners):
        for station, back, fore in corners:
            angle = self.bearing(station, fore) - self.bearing(station, back)
            self.network.angle(station, back, fore, *self.noisy(angle % math.tau, 1e-5))
        return self

    def directions(self, station, targets, errors=None):
        zero, errors = self.rng.uniform(0, math.tau), errors or {}
        readings = {t: self.noisy(self.bearing(station, t) - zero + errors.get(t, 0), 1e-5)[0] for t in targets}
        self.network.directions(station, readings, 1e-5)
        return self

    def start(self):
        layout = lay_out(self.network)
        layout.adjusted[np.isin(layout.point_ids, list(self.marks))] = False
        found, self.warnings = starting_coordinates(layout, layout.given)
        assert np.isfinite(found[layout.adjusted]).all()
        np.testing.assert_array_equal(found[~layout.adjusted], layout.given[~layout.adjusted])
        truth = np.array([self.truth[id] for id in layout.point_ids])
        return found[:, : truth.shape[1]], truth, layout.adjusted[:, : truth.shape[1]]

    def error(self):
        found, truth, adjusted = self.start()
        return abs(found - truth)[adjusted].max()

    def shape_error(self):
        found, truth, adjusted = self.start()
        found, truth = (each[adjusted.any(1)][:, adjusted.any(0)] for each in (found, truth))
        spans = [np.linalg.norm(each - each[:, None], axis=2) for each in (found, truth)]
        return abs(spans[0] - spans[1]).max()


def pairs(ids):
    return itertools.combinations(ids, 2)


FIGURES = {
    "polar": lambda f: f.directions("A", "BPQ").distances("AP", "AQ"),
    "azimuth and distance": lambda f: f.azimuths("PA").distances("AP"),
    "intersection": lambda f: f.angles("ABP", "BPA"),
    "resection by directions": lambda f: f.directions("P", "ABC"),
    "resection by angles": lambda f: f.angles("PAB", "PBC"),
    "side intersection": lambda f: f.angles("ABP", "PAB"),
    "arcs": lambda f: f.distances("AP", "BP", "CP"),
    "ray and arc": lambda f: f.azimuths("AS").distances("BS", "DS"),
    "angle and arc": lambda f: f.angles("PAB").distances("AP"),
    "free station": lambda f: f.directions("P", "ABQ").distances("PA", "PB", "PQ"),
    "unoriented traverse": lambda f: f.angles("PAQ", "QPR", "RQC").distances("AP", "PQ", "QR", "RC"),
    "Hansen": lambda f: f.directions("P", "ABQ").directions("Q", "ABP"),
    "Marek": lambda f: f.directions("P", "ADQ").directions("Q", "BCP"),
    "hinged traverse": lambda f: f.angles("PAQ").distances("AP", "PQ", "QC", "PD"),
    "mirror told later": lambda f: f.distances("AP", "BP", "PQ", "CQ", "DQ"),
    "braced distances": lambda f: f.distances(*pairs("PQRS"), *itertools.product("AB", "PQS"), "CQ", "CR", "CS"),
    "levelling": lambda f: f.levels("AP", "QP", "QB", "QR"),
    "tacheometry": lambda f: f.azimuths("AP").slopes("PA", lift=0.4).zeniths("AP", lift=1.5, face=2),
    "height by computed length": lambda f: f.angles("ABP", "BPA").zeniths("PC", lift=-1.2),
    "slope with levelling": lambda f: f.levels("AP").slopes("AP", "BP", "CP", lift=1.3),
    "length from zenith angle": lambda f: f.levels("AP").zeniths("AP").azimuths("AP"),
    "slopes alone": lambda f: f.slopes("AP", "BP", "CP", "PD", lift=1.3),
    "slopes told later": lambda f: f.slopes("AP", "BP", "CP", "PR", "BR", "CR", "DR"),
    "ray and slopes": lambda f: f.azimuths("AR").slopes("BR", "CR", "DR"),
    "height by slopes": lambda f: f.angles("ABR", "BRA").slopes("AR", "DR"),
}


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize(("axes", "clockwise"), [("ne", True), ("en", True), ("sw", False)])
def test_figure(figure, axes, clockwise):
    field = FIGURES[figure](Field("ABCD", axes=axes, clockwise=clockwise))
    assert field.error() < 1e-3
    assert not field.warnings


@pytest.mark.parametrize("axes", AXES)
@pytest.mark.parametrize("clockwise", [True, False])
def test_vectors_orient_directions(axes, clockwise):
    field = Field("A", axes=axes, clockwise=clockwise).directions("P", "AQ").distances("PA")
    field.network.vector("P", "Q", field.arm("P", "Q"), 0.01)
    assert field.levels("AQ").error() < 1e-6


def test_keywords_and_planned_and_exact_observations():
    field = Field("AB")
    network = field.network
    network.parameter("scale", 0.01)
    network.distance("A", "P", 1.01 * math.hypot(300, 350) + 2, exact=True, scale="scale", constant=2.0)
    network.distance("B", "P", None, 0.01)
    network.observe(models.direction, ("A", "P"), field.bearing("A", "P") + math.pi - 1, 1e-5, orientation=1, face=2)
    assert field.error() < 1e-6


def test_lone_x_takes_the_place_of_an_observation():
    field = Field("A", axes="en").azimuths("AP")
    field.network.point("P", x=300, fixed="x")
    assert field.error() < 1e-6


@pytest.mark.parametrize(
    "observe",
    [
        lambda f: f.azimuths("BP", "CP", "DP").azimuths("AP", error=0.47),
        lambda f: f.distances("AP", error=100).distances("BP", "CP", "DP"),
        lambda f: f.directions("P", "ABCDS", {"B": math.pi}),
        lambda f: f.directions("A", "BCDP", {"B": 0.3}).distances("AP"),
        lambda f: f.directions("P", "ABCQ").distances("PA", error=50).distances("PB", "PC", "PQ"),
        lambda f: f.directions("A", "BP").distances("AP", error=50).angles("BAP", "CAP", "DAP"),
        lambda f: f.levels("AP", error=1500).levels("BP", "PQ", "QC", "QD", "PD"),
    ],
)
def test_one_blunder_is_outvoted(observe):
    assert observe(Field("ABCDS", noise=1)).error() < 0.1


@pytest.mark.parametrize(
    ("observe", "position"),
    [
        (lambda f: f.distances("AP", "BP", "PQ", "AQ", "BQ"), "300.000, 350.000"),
        (lambda f: f.slopes("AP", "BP", "CP"), "300.000, 350.000, 150.000"),
        (lambda f: f.azimuths("AP").distances("BP"), "300.000, 350.000"),
    ],
)
def test_mirror_solutions_are_refused(observe, position):
    with pytest.raises(SolveError, match=f"point P .*mirror.*{position}.*approximate coordinates") as caught:
        (field := observe(Field("ABC"))).start()
    assert set(caught.value.points) == {id for each in field.network.observations for id in each.points} - set("ABC")


@pytest.mark.parametrize(
    ("observe", "mirrored"),
    [
        (lambda f: f.levels("AP", "PQ", "QR"), False),
        (lambda f: f.directions("A", "PQR").distances("AP", "AQ", "AR"), False),
        (lambda f: f.distances(*pairs("APQR")), True),
        (lambda f: f.distances(*pairs("APQR")).angles("PQR"), False),
        (lambda f: f.slopes(*pairs("ADPRS")), True),
    ],
)
@pytest.mark.parametrize("fixed", ["", "A"])
def test_free_network_keeps_its_shape(observe, mirrored, fixed):
    field = observe(Field(fixed))
    assert field.shape_error() < 1e-3
    assert ["mirror" in warning for warning in field.warnings] == [True] * mirrored


def test_figure_of_slopes_is_fitted_to_control_that_no_point_sees_enough_of():
    truth = {**SITE, "T": (200, 100, 500), "U": (800, 300, 600)}
    hubs = {"A": "PQRS", "B": "PQRS", "C": "QRTU", "D": "RSTU"}
    field = Field("ABCD", truth).slopes(*pairs("PQRSTU"), *((a, b) for a in hubs for b in hubs[a]))
    assert field.error() < 1e-3


@pytest.mark.parametrize("observe", [lambda f: f.distances("AR"), lambda f: f.directions("A", "BR")])
def test_undetermined_point_is_named(observe):
    with pytest.raises(SolveError, match=r"point R.*undetermined.*approximate") as caught:
        observe(Field("AB").angles("ABP", "BPA")).start()
    assert caught.value.points == ("R",)


@pytest.mark.parametrize("noise", [0, 1])
def test_danger_circle_is_named(noise):
    truth = {id: (500 * math.cos(turn), 500 * math.sin(turn)) for id, turn in zip("ABCP", (0, 1, 2, 4), strict=True)}
    with pytest.raises(SolveError, match="danger circle"):
        Field("ABC", truth, noise).directions("P", "ABC").start()


def test_trilateration_exercise():
    network = Network()
    for id, x, y, length in (
        ("A", 865.40, 4527.15, 6049.00),
        ("B", 2432.55, 2047.25, 4736.83),
        ("C", 2865.22, 27.15, 5446.49),
    ):
        network.point(id, x, y, fixed=True)
        network.distance(id, "U", length, 0.01)
    network.point("U")
    layout = lay_out(network)
    assert starting_coordinates(layout, layout.given)[0][3, :2] == pytest.approx([6861.317, 3727.819], abs=0.5)


def test_free_strip_of_triangles_warns_of_its_folds():
    field = Field("").distances("AB", "AP", "BP", "BQ", "PQ", "PR", "QR")
    found, _, _ = field.start()
    assert math.dist(found[-1, :2], found[-2, :2]) == pytest.approx(math.hypot(250, 400))
    assert field.warnings and all("mirror" in warning for warning in field.warnings)


def test_intersection_with_misprinted_azimuths():
    """Table 3-2 of Yeu, Choi, Yoo and Shin. The fourth azimuth is 27° off, and the fifth 1′."""
    network = Network()
    network.point("A")
    for id, x, y, azimuth in (
        ("1", 12165.25112, -1525.73135, "180-36-19"),
        ("2", 9081.15548, 721.79287, "280-05-00"),
        ("3", 6810.12933, 39.73547, "329-13-13.3"),
        ("4", 8424.25695, -3657.41139, "36-13-35.4"),
        ("5", 10617.47298, -3435.23596, "121-02-45.8"),
    ):
        network.point(id, x, y, fixed=True)
        network.azimuth(id, "A", azimuth, 2.5)
    layout = lay_out(network)
    assert starting_coordinates(layout, layout.given)[0][0, :2] == pytest.approx([9485.85, -1554.04], abs=0.5)


def test_blunder_in_the_first_backsight():
    field = Field("AB", noise=1)
    for station, targets in (("A", "BPQRS"), ("B", "PQRS"), ("P", "ABQRS"), ("Q", "ABPRS"), ("R", "ABPQ")):
        field.directions(station, targets, {"B": 0.8} if station == "A" else None)
    assert field.error() < 0.2


def test_distances_from_two_known_points_have_a_mirror_image():
    with pytest.raises(SolveError, match="mirror"):
        Field("AB").distances(*pairs("APQRS"), "BP", "BQ", "BS").start()


@pytest.mark.parametrize(
    "observe",
    [
        lambda f: f.azimuths("AR").angles("ARP").distances("AP"),
        lambda f: f.azimuths("AR").angles("APR").distances("AP"),
        lambda f: f.azimuths("AR").directions("A", "RP").distances("AP"),
        lambda f: f.directions("A", "BR").directions("A", "RP").distances("AP"),
        lambda f: f.azimuths("AR").angles("ARS", "ASP").distances("AP"),
        lambda f: f.angles("PAR", "PRB", "PRC"),
        lambda f: f.azimuths("PR").angles("PRA").distances("AP"),
    ],
)
def test_azimuth_mark_passes_orientation_and_needs_no_position(observe):
    assert observe(Field("ABC", marks="RS")).error() < 1e-6


def test_azimuth_mark_is_not_among_the_unplaced():
    with pytest.raises(SolveError, match="no starting coordinates") as caught:
        Field("AB", marks="R").azimuths("AR").angles("ARP", "ARQ", "ARS").distances("AP").start()
    assert caught.value.points == ("Q", "S")
