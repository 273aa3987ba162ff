"""Why a solve ended."""

import enum


class Status(enum.IntEnum):
    """The codes in `Solution.status`."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    """The steps had not settled when the iterations ran out."""
    SINGULAR = 2
    """The active observations and the datum do not determine every unknown."""
    INVALID_INPUT = 3
    """An active value, its model or its sigma is not finite, or a sigma is not positive."""
    DEPENDENT_CONSTRAINTS = 4
    """A constraint repeats or contradicts others, or involves no unknown."""
    ZERO_LENGTH = 5
    """An active sight has no length at the solution."""
    OUT_OF_REACH = 6
    """In a frame, a point ended over 15 km from where the problem was built."""
