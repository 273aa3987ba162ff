"""Network design: what a plan will achieve, and how to make it better."""

from jadj import Precision
from jadj.design._choices import add_observations, choose_control
from jadj.design._criteria import (
    a_optimal,
    bias_to_noise,
    criterion_matrix,
    d_optimal,
    detectable_bias,
    displacement_sensitivity,
    e_optimal,
    least_redundancy,
    taylor_karman,
    worst_ellipse,
)
from jadj.design._effort import allocate, cheapest
from jadj.design._placing import place_stations
from jadj.design._plan import Plan, preanalyse
from jadj.design._sensitivity import Sensitivity, sensitivity

__all__ = [
    "Plan",
    "Precision",
    "Sensitivity",
    "a_optimal",
    "add_observations",
    "allocate",
    "bias_to_noise",
    "cheapest",
    "choose_control",
    "criterion_matrix",
    "d_optimal",
    "detectable_bias",
    "displacement_sensitivity",
    "e_optimal",
    "least_redundancy",
    "place_stations",
    "preanalyse",
    "sensitivity",
    "taylor_karman",
    "worst_ellipse",
]
