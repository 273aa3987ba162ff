"""The joint covariance of some of a network's observations."""

import numpy as np
from jaxtyping import Float

from jadj import Network


def covariance_of(network: Network, rows: list[int]) -> Float[np.ndarray, "rows rows"]:
    place_of, correlation = {row: place for place, row in enumerate(rows)}, np.eye(len(rows))
    for group in network.correlations:
        members = [member for member, row in enumerate(group.rows) if row in place_of]
        places = [place_of[group.rows[member]] for member in members]
        correlation[np.ix_(places, places)] = group.matrix[np.ix_(members, members)]
    sigma = [network.observations[row].sigma for row in rows]
    return correlation * np.outer(sigma, sigma)
