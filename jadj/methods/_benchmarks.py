"""The heights that levelling sees. In a geocentric frame z is none of them."""

import numpy as np

from jadj import Adjustment, Network
from jadj._toolkit import earth_of, findings_of, geodetic_kinds, named_points, naming_source, needed_axes
from jadj.methods._frames import is_geocentric
from jadj.methods._holds import is_hold


def heights_of(result: Adjustment) -> dict[str, np.ndarray]:
    """Each point's height and its sigma, under their names in the result's table."""
    found = findings_of(result)
    if is_geocentric(found.layout.network):
        return {name: found.points[name] for name in ("orthometric_height", "sigma_up")}
    return {"z": result.coordinates[:, -1], "sigma_z": found.points["sigma_z"]}


def fixed_heights(network: Network, levelled: set[str]) -> tuple[dict[str, float], list[str]]:
    """The orthometric heights of the fixed benchmarks, and warnings."""
    earth, points = earth_of(network), network.points
    along = "xyz" if is_geocentric(network) else "z"
    fixed = [id for id, each in points.items() if all(a in each.fixed and getattr(each, a) is not None for a in along)]
    if earth is None:
        return {id: points[id].z or 0.0 for id in fixed}, []
    rows = [each for each in network.observations if is_hold(each) and each.type is geodetic_kinds.ellipsoidal_height]
    held = {each.points[0]: each.value for each in rows if each.points[0] in levelled}
    warnings = []
    if earth.has_geoid_grid:
        in_plan = {id for each in network.observations if needed_axes(network, each.type) != "z" for id in each.points}
        if loose := [id for id in held if id in in_plan and not {*"xy"} <= {*points[id].fixed}]:
            held = {id: height for id, height in held.items() if id not in loose}
            warnings.append(
                f"No route ends at {named_points(loose)}: the geoid under a fixed ellipsoidal height depends on a "
                "position that is still to be adjusted."
            )
    ids = [id for id in points if id in levelled and (id in held or id in fixed)]
    found = earth.geodetic(ids, np.array([points[id][1:4] for id in ids], float).reshape(-1, 3))
    is_converted = np.array([id in held or along == "xyz" for id in ids], bool)
    with naming_source(network):
        earth.require_geoid(ids, found, is_converted)
    if earth.geoid is None and is_converted.any() and len(ids) > 1:
        warnings.append("There is no geoid, so a route between fixed benchmarks misses by its slope too. Give --geoid.")
    heights = [held[id] - found.geoid[row, 0] if id in held else found.height[row] for row, id in enumerate(ids)]
    return dict(zip(ids, map(float, heights), strict=True)), warnings
