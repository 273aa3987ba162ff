"""What a frame costs: the same triangulation on a map grid and in a plane."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyproj

import jadj
from experiments import synthetic
from experiments.benchmarks import peers

FRAME, HEIGHT, GEOID = "EPSG:5186", 300.0, 25.0


def on_the_ground(survey: synthetic.Mesh) -> synthetic.Mesh:
    """The survey's errors, on what an instrument would read if its coordinates were those of the grid."""
    crs = pyproj.CRS(FRAME)
    latitude, longitude = pyproj.Transformer.from_crs(crs, crs.geodetic_crs).transform(*survey.truth.T)

    def reductions(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, end = pairs.T
        azimuth, _, length = crs.get_geod().inv(longitude[start], latitude[start], longitude[end], latitude[end])
        line = (survey.truth[end] - survey.truth[start]) @ [1, 1j]
        return np.radians(azimuth) - np.angle(line), length * (1 + (HEIGHT + GEOID) / 6.371e6) - abs(line)

    directions = (survey.directions + reductions(survey.sights)[0]) % (2 * np.pi)
    return survey._replace(directions=directions, distances=survey.distances + reductions(survey.lines)[1])


def networks(points: int) -> list[jadj.Network]:
    survey = synthetic.mesh(points)
    framed = synthetic.mesh_network(on_the_ground(survey))
    framed.frame, framed.geoid, framed.mean_height = FRAME, GEOID, HEIGHT
    return [synthetic.mesh_network(survey), framed]


def compare(name: str, runs: list[Callable[[], Any]], rounds: int, clock: Callable[[], float]) -> None:
    def seconds(run: Callable[[], Any]) -> float:
        start = clock()
        run()
        return clock() - start

    plane, grid = np.array([[seconds(run) for run in runs] for _ in range(rounds)]).T
    print(f"{name}: plane {np.median(plane):.2f} s, grid {np.median(grid):.2f} s, ratio {np.median(grid / plane):.2f}")


def command(points: int, rounds: int) -> None:
    survey, runs = synthetic.mesh(points), []
    flags = ["--frame", FRAME, "--geoid", GEOID, "--mean-height", HEIGHT]
    for name, own, more in (("plane", survey, []), ("grid", on_the_ground(survey), flags)):
        (path := peers.SCRATCH / f"{name}.gkf").write_text(synthetic.mesh_xml(own))
        arguments = ["-m", "jadj", "adjust", path, "--json", path.with_suffix(".json"), *more]
        runs.append(lambda arguments=arguments: peers.python(*arguments))
    compare(f"{points} points, the whole command", runs, rounds, time.perf_counter)


def adjustment(points: int, rounds: int, clock: Callable[[], float]) -> None:
    both, squares = networks(points), []
    runs = [lambda each=each: squares.append(jadj.adjust(each).weighted_sum_of_squares) for each in both]
    compare(f"{points} points, first adjust", runs, 1, clock)
    compare(f"{points} points, adjust again", runs, rounds, clock)
    if not np.isclose(*squares[:2], rtol=1e-2):
        raise SystemExit(f"the sums of squares differ: {squares[:2]}")


def simulation(points: int, rounds: int, clock: Callable[[], float]) -> None:
    problems, trials = [jadj.build(network) for network in networks(points)], 4_000_000 // points
    runs = [lambda each=each: jadj.monte_carlo(each, 0, trials) for each in problems]
    compare(f"{points} points, first {trials:,} trials", runs, 1, clock)
    compare(f"{points} points, {trials:,} trials again", runs, rounds, clock)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=("command", "adjust", "monte-carlo"))
    parser.add_argument("--cpu", action="store_true", help="count CPU time within the process, on a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    if options.only in (None, "command"):
        command(10_000, options.rounds)
    if options.only in (None, "adjust"):
        adjustment(10_000, options.rounds, clock)
    if options.only in (None, "monte-carlo"):
        simulation(200, options.rounds, clock)
