"""Random determined networks, and an adjustment of them that shares no code with jadj."""

import bisect
import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import jadj

PLANE = ("distance", "direction", "angle", "azimuth")
MIXES = [
    "distance",
    "direction",
    "angle",
    "azimuth",
    "direction distance",
    "angle distance",
    "azimuth distance",
    "direction angle azimuth distance",
    "dh",
    "vector",
    "slope",
    "slope dh",
    "slope zenith",
    "slope direction",
    "direction zenith",
    "angle zenith",
    "azimuth zenith",
    "distance zenith",
    "direction zenith dh",
    "direction distance dh",
    "direction slope zenith",
    "vector direction slope",
    "direction angle azimuth distance slope zenith dh vector",
]
SIGMA_LENGTH, SIGMA_ANGLE = 0.002, 1.5e-5
FIELD = np.array([600.0, 600.0, 60.0])
# A network counts as determined if no coordinate has a larger sigma, in metres.
WEAKEST = 1.0
_ANGULAR = ("direction", "angle", "azimuth", "zenith")


class Row(NamedTuple):
    """`back` is an angle's backsight, and `circle` a direction's set. The heights are above the marks."""

    kind: str
    station: int
    target: int
    back: int = 0
    circle: int = -1
    instrument: float = 0.0
    reflector: float = 0.0


class Survey:
    """The first `control` points of `truth` are fixed. A state is the new coordinates, then the orientations."""

    def __init__(self, truth: np.ndarray, control: int, axes: list[int], rows: list[Row]) -> None:
        self.truth, self.control, self.axes, self.rows = truth, control, axes, rows
        self.columns = Row(*map(np.array, zip(*rows, strict=True)))
        self.angular = np.isin(self.columns.kind, _ANGULAR)
        self.sigma = np.where(self.angular, SIGMA_ANGLE, SIGMA_LENGTH)
        self.sets = np.unique(self.columns.circle[self.columns.circle >= 0])
        self.size = (len(truth) - control) * len(axes)
        self.freedom = len(rows) - self.size - len(self.sets)
        self.observed = self.predict(np.append(truth[control:, axes], self.sets * 1.0))

    def points(self, state: np.ndarray) -> np.ndarray:
        points = np.broadcast_to(self.truth, (*state.shape[:-1], *self.truth.shape)).copy()
        points[..., self.control :, self.axes] = state[..., : self.size].reshape(*state.shape[:-1], -1, len(self.axes))
        return points

    def predict(self, state: np.ndarray) -> np.ndarray:
        """What the instruments would read. x is north and y east. Leading axes of `state` are a batch."""
        rows, points = self.columns, self.points(state)
        x, y, z = np.moveaxis(points[..., rows.target, :] - points[..., rows.station, :], -1, 0)
        back = points[..., rows.back, :] - points[..., rows.station, :]
        zeros = np.concatenate([state[..., self.size :], np.zeros((*state.shape[:-1], 1))], -1)
        level, rise, azimuth = np.hypot(x, y), z + rows.reflector - rows.instrument, np.arctan2(y, x)
        values = {
            "distance": level,
            "slope": np.hypot(level, rise),
            "zenith": np.arctan2(level, rise),
            "azimuth": azimuth,
            "direction": azimuth - zeros[..., np.searchsorted(self.sets, rows.circle)],
            "angle": azimuth - np.arctan2(back[..., 1], back[..., 0]),
            "dh": z,
            "dx": x,
            "dy": y,
            "dz": z,
        }
        return np.select([rows.kind == kind for kind in values], list(values.values()))

    def residuals(self, state: np.ndarray) -> np.ndarray:
        gaps = self.predict(state) - self.observed
        return np.where(self.angular, (gaps + np.pi) % (2 * np.pi) - np.pi, gaps) / self.sigma

    def jacobian(self, state: np.ndarray) -> np.ndarray:
        """By central differences."""
        steps = 1e-4 * np.eye(len(state))
        return (self.residuals(state + steps) - self.residuals(state - steps)).T / 2e-4

    def state(self, points: np.ndarray) -> np.ndarray:
        """The state at these points, with each set oriented on its first reading."""
        unoriented = np.append(points[self.control :, self.axes], np.zeros(len(self.sets)))
        firsts = [np.argmax(self.columns.circle == circle) for circle in self.sets]
        return np.append(unoriented[: self.size], (self.predict(unoriented) - self.observed)[firsts])

    def sigmas(self, points: np.ndarray) -> np.ndarray:
        """Of the new coordinates; huge if the Jacobian lacks full rank."""
        _, singular, vectors = np.linalg.svd(self.jacobian(self.state(points)), full_matrices=False)
        sigmas = np.linalg.norm(vectors / np.maximum(singular, 1e-12)[:, None], axis=0)
        return sigmas[: self.size].reshape(-1, len(self.axes))

    def adjusted(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        """The points and the sum of squares at the minimum that scipy reaches from a start."""
        tolerances = {"xtol": 1e-13, "ftol": 1e-12}
        fit = least_squares(self.residuals, self.state(start), self.jacobian, method="lm", **tolerances)
        return self.points(fit.x), 2 * fit.cost

    def network(self) -> jadj.Network:
        """With no coordinates for the new points."""
        network = jadj.Network(axes="ne", angle_unit="rad")
        for number, point in enumerate(self.truth):
            given = {"xyz"[axis]: point[axis] for axis in self.axes if number < self.control}
            network.point(str(number), **given, fixed=bool(given))
        sets: dict[tuple[int, int], list[tuple[str, float]]] = {}
        for number, (row, value, sigma) in enumerate(zip(self.rows, self.observed, self.sigma, strict=True)):
            station, target = str(row.station), str(row.target)
            heights = {"instrument_height": row.instrument, "target_height": row.reflector}
            match row.kind:
                case "distance":
                    network.distance(station, target, value, sigma)
                case "slope":
                    network.slope_distance(station, target, value, sigma, **heights)
                case "zenith":
                    network.zenith_angle(station, target, value, sigma, **heights)
                case "azimuth":
                    network.azimuth(station, target, value % (2 * np.pi), sigma)
                case "angle":
                    network.angle(station, str(row.back), target, value % (2 * np.pi), sigma)
                case "direction":
                    sets.setdefault((row.station, row.circle), []).append((target, value % (2 * np.pi)))
                case "dh":
                    network.height_difference(station, target, value, sigma)
                case "dx":
                    network.vector(station, target, self.observed[number : number + 3], sigma)
        for (number, _), readings in sets.items():
            network.directions(str(number), readings, SIGMA_ANGLE)
        return network


def random_survey(mix: str, seed: int) -> Survey:
    """2 to 5 control points and 1 to 12 new ones. Observations are added at random until they determine all.

    A third of the networks stop there, a third get up to three more sights, and a third up to twice as many.
    Independently, a third repeat their sets, and half have instrument and target heights.
    """
    rng, kinds = np.random.default_rng([seed, *mix.encode()]), mix.split()
    axes = [2] if kinds == ["dh"] else [0, 1] if set(kinds) <= set(PLANE) else [0, 1, 2]
    new = int(rng.integers(1, 9) if rng.random() < 0.85 else rng.integers(9, 13))
    density, repeats, has_heights = rng.integers(3), 1 + (rng.random() < 1 / 3), rng.random() < 0.5
    while True:
        control = int(rng.integers(2, 6))
        truth = 5000 + FIELD * rng.random((control + new, 3))
        gaps = np.linalg.norm(truth[:, None, :2] - truth[:, :2], axis=2) + np.diag(np.full(len(truth), np.inf))
        if gaps.min() < 10:
            continue
        sights = _sights(rng, kinds, len(truth), control, has_heights)
        if survey := _observed(rng, truth, control, axes, sights, density, repeats):
            return survey


def _observed(
    rng: np.random.Generator,
    truth: np.ndarray,
    control: int,
    axes: list[int],
    sights: list[list[Row]],
    density: int,
    repeats: int,
) -> Survey | None:
    """The fewest of the sights that determine all points, and more by `density`. None if even all do not."""

    def first(count: int, repeats: int = 1) -> Survey | None:
        rows = _with_sets([row for sight in sights[:count] for row in sight], repeats)
        return Survey(truth, control, axes, rows) if rows else None

    needed = bisect.bisect_left(range(len(sights) + 1), True, key=lambda count: _is_determined(first(count)))
    if needed > len(sights):
        return None
    extra = [0, rng.integers(1, 4), rng.integers(1, needed + 1)][density]
    survey = first(needed + extra, repeats)
    survey.observed = survey.observed + survey.sigma * rng.normal(size=len(survey.sigma))
    return survey


def _sights(rng: np.random.Generator, kinds: list[str], count: int, control: int, has_heights: bool) -> list[list[Row]]:
    """Every possible sight in random order. One carries all the kinds of the mix, or only one of them."""
    is_together = len(kinds) < 4 and "vector" not in kinds and rng.random() < 0.5
    instrument = rng.uniform(1.2, 1.8, count) * has_heights
    sights = []
    for station, target in itertools.permutations(range(count), 2):
        for chosen in [kinds] if is_together else [[kind] for kind in kinds]:
            back = rng.choice([point for point in range(count) if point not in (station, target)])
            row = Row("", station, target, back, -1, instrument[station], rng.uniform(0, 2) * has_heights)
            names = [name for kind in chosen for name in (("dx", "dy", "dz") if kind == "vector" else (kind,))]
            if max(station, target) >= control or {"direction", "angle"} & set(names):
                sights.append([row._replace(kind=name) for name in names])
    return [sights[place] for place in rng.permutation(len(sights))]


def _with_sets(rows: list[Row], repeats: int) -> list[Row]:
    """Put each station's directions in a set, read `repeats` times. A lone direction says nothing."""
    stations = [row.station for row in rows if row.kind == "direction"]
    directions = [row for row in rows if row.kind == "direction" and stations.count(row.station) > 1]
    sets = [row._replace(circle=row.station * repeats + turn) for turn in range(repeats) for row in directions]
    return [row for row in rows if row.kind != "direction"] + sets


def _is_determined(survey: Survey | None) -> bool:
    return survey is not None and survey.freedom >= 0 and survey.sigmas(survey.truth).max() < WEAKEST
