"""Surveys on an ellipsoid, and their adjustment in plain NumPy on latitudes and longitudes, with no grid at all."""

from types import SimpleNamespace

import numpy as np
import pyproj

import jadj

ARCSECOND = np.pi / 648_000
# Tenths of the site's span to the north and east, and heights in metres.
LAYOUT = {
    "A": (-4, -5, 310),
    "B": (5, -3, 655),
    "C": (4, 5, 120),
    "D": (-5, 3, 480),
    "E": (1, 0, 890),
    "F": (-1, 2, 40),
}
LINES = ["AB", "BC", "CD", "DA", "AE", "BE", "CE", "DF", "EF", "AF", "CF"]


class Globe:
    """Six points round a centre in degrees. `geoid` has N, ξ and η for each, as jadj takes them."""

    def __init__(self, crs, latitude, longitude, span=10e3, *, tilted=True, relief=1.0):
        self.crs, ellipsoid = crs, pyproj.CRS(crs).ellipsoid
        self.a, self.e2 = ellipsoid.semi_major_metre, 1 - (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2
        geod, rng = pyproj.Geod(a=self.a, es=self.e2), np.random.default_rng(3)
        self.truth, self.geoid = {}, {}
        for id, (north, east, height) in LAYOUT.items():
            place = geod.fwd(
                longitude, latitude, np.degrees(np.arctan2(east, north)), np.hypot(north, east) * span / 10
            )
            self.truth[id] = np.array([*np.radians(place[1::-1]), height * relief])
            self.geoid[id] = (31 + tilted * rng.normal(0, span * 2e-5), *(tilted * rng.normal(0, 9, 2)))

    def radii(self, latitude):
        across = self.a / np.sqrt(1 - self.e2 * np.sin(latitude) ** 2)
        return across**3 * (1 - self.e2) / self.a**2, across

    def space(self, latitude, longitude, height):
        across = self.radii(latitude)[1]
        level = (across + height) * np.cos(latitude)
        polar = (across * (1 - self.e2) + height) * np.sin(latitude)
        return np.array([level * np.cos(longitude), level * np.sin(longitude), polar])

    def position(self, id, place):
        return self.space(*place[:2], place[2] + self.geoid[id][0])

    def astronomic(self, id, place):
        _, xi, eta = self.geoid[id]
        return place[0] + xi * ARCSECOND, place[1] + eta * ARCSECOND / np.cos(place[0])

    def moved(self, id, place, step):
        """By metres to the north, the east and up."""
        meridian, across = np.add(self.radii(place[0]), place[2] + self.geoid[id][0])
        return place + np.divide(step, [meridian, across * np.cos(place[0]), 1])

    def value(self, kind, ids, places, instrument_height=0.0, target_height=0.0, refraction=0.0):
        """What an error-free instrument reads. A direction's circle has its zero to the north."""
        one, two = places[ids[0]], places[ids[-1]]
        first, second = self.position(ids[0], one), self.position(ids[-1], two)
        undulations, plumb = [self.geoid[id][0] for id in (ids[0], ids[-1])], self.astronomic(ids[0], one)
        if kind == "angle":
            return self.value("direction", ids[::2], places) - self.value("direction", ids[:2], places)
        if kind.startswith(("vector", "geocentric")):
            return (second - first * (len(ids) - 1))["xyz".index(kind[-1])]
        if kind.endswith(("latitude", "longitude")):
            return (plumb if kind.startswith("astro") else one)[int(kind.endswith("longitude"))]
        if kind in ("height_difference", "coordinate_z", "ellipsoidal_height"):
            return two[2] - one[2] * (len(ids) - 1) + undulations[0] * (kind == "ellipsoidal_height")
        if kind.endswith("distance") and kind != "slope_distance":
            return self._length(kind, one, two, undulations)
        sight = second + target_height * axes(*self.astronomic(ids[-1], two))[2] - first
        north, east, up = axes(*(one[:2] if kind == "azimuth" else plumb)) @ sight - [0, 0, instrument_height]
        if kind == "slope_distance":
            return np.linalg.norm([north, east, up])
        if kind == "zenith_angle":
            return np.arctan2(np.hypot(north, east), up) - refraction * np.hypot(north, east) / (2 * 6_371_000)
        return np.arctan2(east, north) % (2 * np.pi)

    def _length(self, kind, one, two, undulations):
        height = (one[2] + two[2] + sum(undulations)) / 2 * (kind == "distance")
        line = self.space(*two[:2], height) - self.space(*one[:2], height)
        chord, (meridian, across) = np.linalg.norm(line), self.radii((one[0] + two[0]) / 2)
        if kind == "ellipsoid_distance":
            geod = pyproj.Geod(a=self.a, es=self.e2)
            return geod.inv(one[1], one[0], two[1], two[0], radians=True)[2]
        if kind == "sea_level_distance":
            mean, (first, second) = np.sqrt(meridian * across), undulations
            raised = np.sqrt(chord**2 * (1 + first / mean) * (1 + second / mean) + (second - first) ** 2)
            return (2 * mean + first + second) * np.arcsin(raised / (2 * mean + first + second))
        return chord

    def network(self, work, fixed="AB", *, datum="", off=0.3, noise=1.0, seed=0, **settings):
        """`work` has any of "plane", "sights", "levels" and "vectors". New points start `off` metres off, or nowhere.

        `fixed` names points, or maps them to axes. `start` then holds the places that the network was given.
        """
        made = jadj.Network(**{"frame": self.crs, "geoid": self.geoid, "angle_unit": "rad", **settings})
        rng, is_plane = np.random.default_rng(seed), set(work) == {"plane"}
        fixed = fixed if isinstance(fixed, dict) else dict.fromkeys(fixed, "xyz")
        self.start = {}
        for id, place in self.truth.items():
            own = fixed.get(id, "")
            step = rng.normal(size=3) * [off or 0, off or 0, min(off or 0, 5) * (not is_plane)]
            self.start[id] = start = self.moved(id, place, step * [axis not in own for axis in "xyz"])
            if off is None and not own:
                made.point(id, z=place[2] if is_plane else None)
                continue
            angles = dict(zip(("latitude", "longitude"), np.degrees(start[:2]), strict=True))
            made.point(id, **angles, ellipsoidal_height=start[2] + self.geoid[id][0], fixed=own, datum=id in datum)
        self._rng, self._noise = np.random.default_rng(seed + 1), noise
        for station in self.truth if {"plane", "sights"} & set(work) else ():
            targets = [line.replace(station, "") for line in LINES if station in line]
            values = [(self.read("direction", station + id, 5e-6) - 1) % (2 * np.pi) for id in targets]
            made.directions(
                station, dict(zip(targets, values if made.clockwise else np.negative(values), strict=True)), 5e-6
            )
        for line in LINES:
            if "plane" in work:
                self.add(made, "distance", line, 0.004)
            if "sights" in work:
                heights = {"instrument_height": 1.5, "target_height": 2.1}
                self.add(made, "slope_distance", line, 0.004, **heights)
                self.add(made, "zenith_angle", line, 1e-5, **heights, refraction=0.13)
            if "levels" in work:
                self.add(made, "height_difference", line, 0.005)
            for axis in "xyz" * ("vectors" in work):
                self.add(made, f"vector_{axis}", line, 0.006)
        return made

    def read(self, kind, ids, sigma, **keywords):
        return self.value(kind, ids, self.truth, **keywords) + self._noise * sigma * self._rng.normal()

    def add(self, network, kind, ids, sigma, **keywords):
        """A sigma of 0 makes it exact."""
        value = self.read(kind, ids, sigma, **keywords)
        weight = {"sigma": sigma} if sigma else {"exact": True}
        return network.observe(getattr(jadj.models, kind, kind), list(ids), value, **weight, **keywords)

    def dense(self, network, motions=()):
        """The adjustment of a clockwise network from `start`. `covariance` is along north, east and up, by point.

        Each of `motions` gives a geocentric displacement from a position, and the corrections are orthogonal to it.
        """
        ids, observations = list(self.start), network.observations
        has_heights = any(each.type.axes != "xy" for each in observations)
        fixed = [network.points[id].fixed + "z" * (not has_heights) for id in ids]
        sets = list(network.parameters)
        free = np.append([[axis not in own for axis in "xyz"] for own in fixed], np.ones(len(sets))) > 0
        sigma, places, turns = np.array([each.sigma for each in observations]), dict(self.start), np.ones(len(sets))
        correlation, weighed = np.eye(len(sigma)), sigma > 0
        for rows, matrix in network.correlations:
            correlation[np.ix_(rows, rows)] = matrix
        weight = np.linalg.inv((correlation * np.outer(sigma, sigma))[weighed][:, weighed])

        def misfit(each, at):
            terms = dict(each.keywords)
            turn = turns[sets.index(terms.pop("orientation"))] if "orientation" in terms else 0
            miss = self.value(each.type.name, each.points, at, **terms) - turn - each.value
            return (miss + np.pi) % (2 * np.pi) - np.pi if each.type.angular else miss

        origin = {id: self.position(id, place) for id, place in self.start.items()}
        chosen = [id for id in ids if network.points[id].datum]
        for _ in range(5):
            design = np.zeros((len(sigma), len(free)))
            for row, each in enumerate(observations):
                for id, axis in ((id, axis) for id in each.points for axis in range(3)):
                    ends = [places | {id: self.moved(id, places[id], sign * np.eye(3)[axis] / 8)} for sign in (1, -1)]
                    design[row, 3 * ids.index(id) + axis] = 4 * (misfit(each, ends[0]) - misfit(each, ends[1]))
                if "orientation" in dict(each.keywords):
                    design[row, 3 * len(ids) + sets.index(dict(each.keywords)["orientation"])] = -1
            misses = np.array([misfit(each, places) for each in observations])
            inner, drift = np.zeros((len(motions), len(free))), np.zeros(len(motions))
            for k, id in ((k, id) for k in range(len(motions)) for id in chosen):
                inner[k, 3 * ids.index(id) :][:3] = axes(*places[id][:2]) @ motions[k](origin[id])
                drift[k] += motions[k](origin[id]) @ (self.position(id, places[id]) - origin[id])
            conditions, targets = np.vstack([design[~weighed], inner])[:, free], -np.append(misses[~weighed], drift)
            sizes = np.linalg.norm(conditions, axis=1) / 1e4
            conditions, targets, a = conditions / sizes[:, None], targets / sizes, design[weighed][:, free]
            inverse = np.linalg.inv(np.block([[a.T @ weight @ a, conditions.T], [conditions, 0 * np.diag(targets)]]))
            step, size = np.zeros(len(free)), free.sum()
            step[free] = (inverse @ np.append(-a.T @ weight @ misses[weighed], targets))[:size]
            places = {id: self.moved(id, places[id], step[3 * k : 3 * k + 3]) for k, id in enumerate(ids)}
            turns = turns + step[3 * len(ids) :]
        covariance = np.zeros((len(free),) * 2)
        covariance[np.ix_(free, free)] = inverse[:size, :size]
        return SimpleNamespace(
            places=places,
            covariance=covariance[: 3 * len(ids), : 3 * len(ids)],
            residuals=misses,
            squares=misses[weighed] @ weight @ misses[weighed],
            freedom=len(sigma) - size + len(motions),
            redundancy=1 - np.diag(a @ inverse[:size, :size] @ a.T @ weight),
        )

    def misses(self, result, places):
        """Metres from each point of a result to its place."""
        table = result.points
        found = [
            self.space(*np.radians([row.latitude, row.longitude]), row.ellipsoidal_height) for row in table.itertuples()
        ]
        return np.linalg.norm(np.subtract(found, [self.position(id, places[id]) for id in table.index]), axis=1)


def axes(latitude, longitude):
    """North, east and up."""
    s, c, sl, cl = np.sin(latitude), np.cos(latitude), np.sin(longitude), np.cos(longitude)
    return np.array([[-s * cl, -s * sl, c], [-sl, cl, 0], [c * cl, c * sl, s]])
