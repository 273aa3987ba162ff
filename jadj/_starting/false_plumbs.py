"""A zenith angle booked as 0 is more often a missing reading than a plumb sight. Other observations may tell."""

from collections.abc import Collection

import numpy as np

from jadj._errors import JadjError, listing
from jadj._network.layout import Layout, lay_out
from jadj._network.network import Network
from jadj._starting.faces.marking import mark_faces
from jadj._starting.initial import initial_values

# A sight that leans by this share of its length, and by a metre, is not plumb.
_LEANING = 0.2


def checked_layout(network: Network, dropped: Collection[int]) -> Layout:
    """`lay_out`, without the plumb zenith angles that the other observations rule out."""
    layout = lay_out(network, dropped)
    if not layout.plumb_zeniths:
        return layout
    try:
        rest = lay_out(network, {*dropped, *layout.plumb_zeniths})
        mark_faces(rest)
        coordinates = initial_values(rest, np.where(rest.fixed, rest.given, np.nan)).coordinates
    except JadjError:
        return layout
    position = dict(zip(rest.point_ids, np.where(rest.fixed | rest.adjusted, coordinates, np.nan), strict=True))
    false = []
    for row in layout.plumb_zeniths:
        start, end = (position.get(id, np.full(3, np.nan)) for id in network.observations[row].points)
        if np.hypot(*(end - start)[:2]) > max(_LEANING * np.linalg.norm(np.nan_to_num(end - start)), 1.0):
            false.append(row)
    if false:
        layout = lay_out(network, {*dropped, *false})
        named = listing(network.observations[row] for row in false)
        layout.warnings.append(f"Left out {named}: it reads as plumb, which the other observations rule out.")
    return layout
