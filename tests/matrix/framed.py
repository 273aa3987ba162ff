"""One site in frames of each kind, and its linear model in NumPy, in true metres to the north, the east and up."""

import functools
import itertools
from types import SimpleNamespace

import numpy as np

from tests.frames.globe import LINES, Globe
from tests.frames.test_model import MIXED, rigid

# The sinusoidal grid is sheared there by 40 degrees, so nothing that takes it for the ground can pass.
SHEARED = "ESRI:54008"


def site(name, **options):
    """The globe, the network and its free motions."""
    if name == "plane":
        globe = Globe(SHEARED, 50.0, 62.0)
        return globe, globe.network(["plane"], axes="en", off=0.01, **options), ()
    if name == "lengths":
        # It compiles in a fraction of the time that angles take.
        globe = Globe(SHEARED, 50.0, 62.0)
        made = globe.network([], "A", off=0.0, axes="en")
        for line in [*LINES, "BD"]:
            globe.add(made, "distance", line, 0.004)
        for kind, id in itertools.product(("latitude", "longitude"), "BC"):
            globe.add(made, kind, id, 1e-9)
        return globe, made, ()
    if name == "free":
        globe = Globe("EPSG:4258", 47.1, 11.3, 60e3)
        return globe, globe.network(MIXED, "", datum="ABCDEF", off=0.01, **options), rigid(globe, "neu")
    globe = Globe({"geocentric": "EPSG:4978", "weighted": SHEARED}[name], -35.0, 140.0)
    made = globe.network(["plane", "levels"], "AB" if name == "geocentric" else "A", off=0.01, **options)
    if name == "weighted":
        for kind, sigma in (("latitude", 1e-9), ("longitude", 1e-9), ("ellipsoidal_height", 0.006)):
            globe.add(made, kind, "B", sigma)
        globe.add(made, "chord_distance", "BD", 0)
    return globe, made, ()


@functools.cache
def cell(name, **options):
    globe, made, motions = site(name, **options)
    return made, linear(globe, made, motions)


def linear(globe, made, motions=()):
    """`Globe.dense`, with more. Arrays by observation leave out the exact ones, which `weighed` does not mark.

    `slopes` is by observation, point and direction, for fixed points too. `turn` takes a change of the network's own
    coordinates to the ground, and comes from the conversion of latitudes and longitudes alone.
    """
    found, ids, observations = globe.dense(made, motions), list(globe.start), made.observations
    sigma = np.array([each.sigma for each in observations])
    dim, weighed, places = 2 + any("z" in each.type.axes for each in observations), sigma > 0, found.places

    def slope(function, id, axis):
        ends = [function(globe.moved(id, places[id], sign * np.eye(3)[axis] / 4)) for sign in (1, -1)]
        return 2 * np.subtract(*ends)

    def own(id, place):
        twin = made.copy()
        del twin.points[id]
        latitude, longitude = np.degrees(place[:2])
        twin.point(id, latitude=latitude, longitude=longitude, ellipsoidal_height=place[2] + globe.geoid[id][0])
        return np.array(twin.points[id][1 : 1 + dim])

    def value(each, id, place):
        terms = {name: value for name, value in each.keywords if name != "orientation"}
        return globe.value(each.type.name, each.points, places | {id: place}, **terms)

    slopes = np.zeros((len(sigma), len(ids), dim))
    for row, each in enumerate(observations):
        for id, axis in ((id, axis) for id in each.points for axis in range(dim)):
            slopes[row, ids.index(id), axis] = slope(functools.partial(value, each, id), id, axis)
    back = np.array([[slope(functools.partial(own, id), id, axis) for axis in range(dim)] for id in ids]).mT

    # Without the orientations, which take up the mean of each set.
    weight, kept = np.diag(sigma[weighed] ** -2), np.arange(3 * len(ids)) % 3 < dim
    sets = np.array([[("orientation", name) in each.keywords for name in made.parameters] for each in observations])
    sets = sets.reshape(len(sigma), -1) * 1.0
    loads = weight @ sets[weighed]
    reduced = weight - loads @ np.linalg.solve(sets[weighed].T @ loads, loads.T)
    design, covariance = slopes[weighed].reshape(weighed.sum(), -1), found.covariance[kept][:, kept]
    gain = covariance @ design.T @ reduced
    return SimpleNamespace(
        **vars(found) | {"covariance": covariance, "residuals": found.residuals[weighed]},
        globe=globe,
        motions=motions,
        dim=dim,
        weighed=weighed,
        sigma=sigma[weighed],
        slopes=slopes,
        turn=np.linalg.inv(back),
        coordinates=np.array([own(id, places[id]) for id in ids]),
        blocks=np.einsum("papb->pab", covariance.reshape(len(ids), dim, len(ids), dim)),
        gain=gain,
        test_weight=reduced - reduced @ design @ gain,
    )


def on_ground(model, changes):
    return np.einsum("pab,...pb->...pa", model.turn, np.asarray(changes))


def changed(made, **fields):
    """With a new value of each field for every observation."""
    other = made.copy()
    other.observations = [
        each._replace(**{name: float(values[row]) for name, values in fields.items()})
        for row, each in enumerate(made.observations)
    ]
    return other


def level_length(model, each):
    return model.globe.value("distance", each.points, model.places)
