"""Surveys in each kind of frame, and what compares the methods' results with `Globe.dense`."""

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import jadj
from jadj._toolkit import earth_of, with_rows
from tests.frames.globe import Globe, axes
from tests.frames.test_model import rigid

# A lies south and west of the half degrees, and C north and east, so the two centre different working grids.
FRAMES = {
    "grid": ("EPSG:5186", 36.9, 127.9, ["plane"]),
    "geographic": ("EPSG:4326", -51.5, 179.5, ["levels", "vectors"]),
    "geocentric": ("EPSG:4978", -12.0, -77.0, ["levels", "vectors"]),
}


def only(network, is_kept):
    """With these observations, and their orientations."""
    twin = with_rows(network, [row for row, each in enumerate(network.observations) if is_kept(each)])
    used = {term for each in twin.observations for _, term in each.keywords}
    twin.parameters = {name: each for name, each in twin.parameters.items() if name in used}
    return twin


class Survey(Globe):
    """Sides of 6 to 20 km."""

    def __init__(self, crs, latitude, longitude, work):
        super().__init__(crs, latitude, longitude, 20e3)
        self.work, self.has_heights = work, work != ["plane"]

    def made(self, fixed, wrong=(), **settings):
        """`wrong` has the metres to the north, the east and up by which some points' coordinates are off."""
        network = self.network(self.work, fixed, off=0.05, apriori=True, **settings)
        for id in wrong:
            self.start[id] = self.moved(id, self.start[id], np.multiply(wrong[id], [1, 1, self.has_heights]))
        return self.declared_again(network, self.start)

    def declared_again(self, network, ids, off=0):
        """With these points in this order, `off` metres north and east of `start`."""
        twin = jadj.Network(frame=network.frame, geoid=network.geoid, angle_unit="rad", apriori=True)
        for id in ids:
            place, point = self.moved(id, self.start[id], [off, off, 0]), network.points[id]
            latitude, longitude = np.degrees(place[:2])
            height = place[2] + self.geoid[id][0]
            twin.point(id, latitude=latitude, longitude=longitude, ellipsoidal_height=height, fixed=point.fixed)
        twin.observations, twin.parameters = list(network.observations), dict(network.parameters)
        return twin

    def holding(self, network, ids, others=""):
        twin = network.copy()
        twin.points = {id: each._replace(fixed="xyz" if id in ids else others) for id, each in twin.points.items()}
        return twin

    def weighted(self, network, ids, sigma):
        """Nothing is fixed, and these points are observed at `start`, with one sigma in every direction."""
        twin = network.as_free([])
        for id in ids:
            place = self.start[id]
            steps = self.moved(id, place, [sigma] * 3) - place
            for kind, value, step in zip(
                ("latitude", "longitude", jadj.models.coordinate_z), place, steps, strict=True
            ):
                if self.has_heights or isinstance(kind, str):
                    twin.observe(kind, id, value, step)
        return twin

    def motions(self):
        return rigid(self, "neu" if self.has_heights else "net", not self.has_heights)

    def positions(self, table):
        rows = table.sort_index().itertuples()
        return np.array([self.space(*np.radians([at.latitude, at.longitude]), at.ellipsoidal_height) for at in rows])

    def in_space(self, network, coordinates, places):
        """Geocentric positions by pyproj, and the matrix from all coordinates to north, east and up."""
        crs, centre = pyproj.CRS(self.crs), earth_of(network).frame.centre
        grid = pyproj.Proj(f"+proj=stere +lat_0={centre[0]} +lon_0={centre[1]} +ellps=WGS84") if centre else None

        def position(id, at):
            if crs.is_geocentric:
                return at
            angles = (grid or pyproj.Proj(crs))(at[1], at[0], inverse=True)[::-1]
            return self.position(id, [*np.radians(angles), at[2] if len(at) > 2 else places[id][2]])

        found, slopes = [], []
        for id, at in zip(places, coordinates, strict=True):
            found.append(position(id, at))
            steps = [position(id, at + step) - position(id, at - step) for step in np.eye(len(at)) / 2]
            slopes.append(axes(*places[id][:2]) @ np.transpose(steps))
        return np.array(found), block_diag(*slopes)

    def assert_equals(self, junction, expected):
        table = junction.points.sort_index()
        assert_allclose(
            self.positions(table), [self.position(*at) for at in expected.places.items()], rtol=0, atol=2e-5
        )
        sigma = np.abs(expected.covariance.diagonal()).reshape(-1, 3) ** 0.5
        assert_allclose(table[["sigma_north", "sigma_east", "sigma_up"]], sigma, rtol=1e-3, atol=1e-6)
        assert junction.weighted_sum_of_squares == pytest.approx(expected.squares, rel=1e-3)
        assert junction.degrees_of_freedom == expected.freedom
