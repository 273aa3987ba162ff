"""What a job on a map grid needs of its frame: the geoid, grid bearings, and the horizon of each vector."""

import collections
import math

import numpy as np

from jadj._errors import InputError
from jadj._formats.starnet.records import Job, Project, Vector
from jadj._formats.starnet.sketch import Positions
from jadj._geodesy.ellipsoid import normal
from jadj._network.network import Network


def check_frame(network: Network, job: Job) -> None:
    """It also gives the network the project's geoid, unless the user has given one."""
    project, frame = job.project, network._frame
    numbers = project.numbers
    if project.kind == "LEV":
        return
    if frame is None:
        advice = "give its coordinate system with --frame, as in --frame EPSG:26917"
        if project.grid is not None:
            raise InputError(f"{project.path}: this is a grid job{f' ({project.grid})' * bool(project.grid)}: {advice}")
        places = [each.place for each in job.stations if each.is_geodetic or each.is_ellipsoidal]
        for place in places + [each.place for each in job.vectors]:
            raise InputError(f"{place.where}: vectors, latitudes and ellipsoid heights need a grid job: {advice}")
        return
    if not frame.is_projected:
        raise InputError(f"a STAR*NET job is on a map grid, which {frame.name} is not: give the frame of its grid")
    if project.grid is None and (numbers.get("scale_factor", 1) != 1 or numbers.get("local_default_datum") == 0):
        raise InputError(f"{project.path}: this local job has a reduction of its own, so it takes no frame")
    if job.vectors and numbers.get("gps_transformations"):
        raise InputError(f"{project.path}: gps_transformations, which scale and turn the vectors, are not supported")
    # Only angles feel the plumb line.
    has_angles = any(each.kind in ("angle", "direction", "zenith") for each in job.shots)
    keys = ("geoid_modeling", *("vert_defl_modeling", "vert_defl_north", "vert_defl_east") * has_angles)
    key = next((key for key in keys if numbers.get(key)), None)
    if key and network._geoid is None:
        raise InputError(f"{project.path}: the project has {key}: give a geoid that stands for it with --geoid")
    if network._geoid is not None:
        network.warnings += [f"{project.path}: {key} is not used; the geoid that you gave stands for it."] * bool(key)
        return
    if numbers.get("geoid_height"):
        network.geoid = numbers["geoid_height"]


class Grid:
    """Positions are north + i · east on the grid."""

    def __init__(self, network: Network) -> None:
        assert network._frame is not None and network._frame.grid is not None
        self._frame, self._grid = network._frame, network._frame.grid

    def true_azimuth(self, station: complex, bearing: float, length: float) -> float:
        """Of the line that has this bearing on the grid: with the convergence and the arc-to-chord correction."""
        length = max(length, 10.0)
        start, end = self._angles(station), self._angles(station + length * np.exp(1j * bearing))
        degrees = np.degrees([start[1], start[0], end[1], end[0]]).tolist()
        return math.radians(self._frame.crs.get_geod().inv(*degrees)[0]) % math.tau

    def up(self, position: complex) -> np.ndarray:
        return normal(*np.array(self._angles(position))[:, None])[0]

    def reached(self, vectors: list[Vector], known: Positions) -> Positions:
        """The other ends of the vectors that lead on from known points. Heights hardly move them."""
        steps, ellipsoid = collections.defaultdict(list), self._frame.ellipsoid
        for each in vectors:
            steps[each.points[0]].append((each.points[1], np.array(each.value)))
            steps[each.points[1]].append((each.points[0], -np.array(each.value)))
        found = {id: ellipsoid.geocentric(*self._angles(known[id])) for id in steps if id in known}
        for id in (waiting := list(found)):
            for other, step in steps[id]:
                if other not in found:
                    found[other] = found[id] + step
                    waiting.append(other)
        if not (new := [id for id in found if id not in known]):
            return {}
        plan = self._grid.project(*ellipsoid.geodetic(np.array([found[id] for id in new]))[:2])
        return {id: complex(*own) for id, own in zip(new, plan.tolist(), strict=True) if math.isfinite(sum(own))}

    def _angles(self, position: complex) -> tuple[float, float]:
        latitude, longitude = self._grid.unproject(np.array([[position.real, position.imag]]))
        if not np.isfinite(latitude + longitude).all():
            raise InputError(
                f"the grid of {self._frame.name} does not reach north {position.real:.0f} m, east {position.imag:.0f} m"
            )
        return float(latitude[0]), float(longitude[0])


def vector_covariance(vector: Vector, project: Project, grid: Grid, position: complex | None) -> np.ndarray | None:
    """With the factors, and the centring of both ends. None if neither the file nor the project has a weight."""
    numbers, options = project.numbers, vector.options

    def in_horizon(plan: float, height: float) -> np.ndarray:
        if plan == height:
            return plan * np.eye(3)
        if position is None:
            raise InputError("the vector's weight needs its place on the Earth: give approximate coordinates")
        up = grid.up(position)
        return plan * np.eye(3) + (height - plan) * np.outer(up, up)

    covariance = vector.covariance
    if covariance is None:
        if not numbers.get("gps_defaults"):
            return None
        length, ending = math.hypot(*vector.value), "_alt_vert" * bool(numbers.get("gps_defaults_alt_vert"))
        plan, height = (
            numbers.get(f"gps_defaults_stderr{end}", 0.0) + numbers.get(f"gps_defaults_ppm{end}", 0.0) * 1e-6 * length
            for end in ("", ending)
        )
        covariance = in_horizon(plan**2, height**2)
    factors = in_horizon(*options.vector_factors)
    covariance = factors @ covariance @ factors + in_horizon(*(2 * size**2 for size in options.vector_centring))
    return (covariance + covariance.T) / 2
