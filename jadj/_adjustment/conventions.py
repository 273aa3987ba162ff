"""Tries other conventions on a network that fits absurdly: the axis order, the sense of angles, their unit."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from jadj import models
from jadj._adjustment.diagnosis import is_undetermined
from jadj._adjustment.doubts import ASTRAY, has_left_its_start
from jadj._errors import JadjError
from jadj._network import units
from jadj._network.network import Network
from jadj._network.records import Observation
from jadj._problem.findings import Findings
from jadj._progress import report

# Variance factors above the first are absurd, and those below the second fit.
_ABSURD, _FITTING = 100.0, 25.0
_HORIZONTAL = (models.direction, models.angle, models.azimuth)
_UNIT_NAMES = {"deg": "decimal degrees", "gon": "gon", "ddd.mmss": "packed degrees, minutes and seconds"}


def other_conventions(network: Network, plain: Findings | None, solve: Callable[[Network], Findings]) -> list[str]:
    """A warning, if the `plain` solve is absurd or is None, and another convention mends that."""
    is_absurd = plain is None or _fits_absurdly(plain)
    if not is_absurd and not (plain and has_left_its_start(plain)):
        return []
    report("trying other conventions")
    factor, fitting = _variance_factor(plain), {}
    for words, make in _alternatives(network):
        try:
            found = solve(make())
        except JadjError:
            continue
        other = _variance_factor(found)
        # Under a blunder or optimistic sigmas even the right convention fits poorly, though far better.
        is_better = other < min(_FITTING, factor / _ABSURD) or other < factor / _ABSURD**2 < math.inf
        is_as_good = found.converged and found.weighted_sum_of_squares <= _FITTING * max(found.degrees_of_freedom, 1)
        if is_better if is_absurd else is_as_good and not has_left_its_start(found):
            fitting[words] = other
    if not fitting:
        return []
    if not is_absurd:
        return [
            f"The result lies far from the given coordinates, which fit the observations {', or '.join(fitting)}. "
            "Check that first: the result may be a mirror image."
        ]
    return [
        f"The observations do not fit as stated, but far better {', or '.join(fitting)}: the variance factor is then "
        f"{min(fitting.values()):.2g}. Check that before any observation."
    ]


def _variance_factor(found: Findings | None) -> float:
    return math.inf if found is None or found.variance_factor is None else found.variance_factor


def _fits_absurdly(found: Findings) -> bool:
    """A wrong convention spoils much of a network, and not just the neighbours of one observation."""
    if not found.converged:
        return found.status in ASTRAY and not is_undetermined(found)
    telling = found.checked & np.asarray(found.problem._structure.angular)
    sigmas = (np.abs(found.residuals) * np.sqrt(found.statistics.weight))[telling]
    return len(sigmas) > 0 and _variance_factor(found) > _ABSURD and np.quantile(sigmas, 0.6) > 5


def _alternatives(network: Network) -> Iterator[tuple[str, Callable[[], Network]]]:
    kinds = {each.type for each in network.observations}
    if not kinds.isdisjoint(_HORIZONTAL):
        if network._frame is None or network._frame.is_projected:
            yield (
                f"with the other axis order (axes {network.axes[::-1]}, or eastings and northings swapped)",
                functools.partial(_swapped, network),
            )
        sense = "anticlockwise" if network.clockwise else "clockwise"
        yield f"with {sense} angles", functools.partial(_changed, network, _HORIZONTAL, lambda angle: -angle % math.tau)
    if models.zenith_angle in kinds:
        yield (
            "if the zenith angles are angles above the horizon",
            functools.partial(_changed, network, (models.zenith_angle,), lambda up: (math.pi / 2 - up) % math.tau),
        )
    angular = tuple(kind for kind in kinds if kind.angular)
    for unit, name in _UNIT_NAMES.items():
        if angular and network.angle_unit not in (None, unit):
            reread = functools.partial(_reread, stated=network.angle_unit, unit=unit)
            yield f"with angles in {name} (angle unit {unit})", functools.partial(_changed, network, angular, reread)


def _swapped(network: Network) -> Network:
    twin = network.copy()
    twin.axes = network.axes[::-1]
    return twin


def _changed(network: Network, kinds: tuple[models.ObservationType, ...], change: Callable[[float], float]) -> Network:
    def changed(observation: Observation) -> Observation:
        return observation._replace(value=change(observation.value)) if observation.type in kinds else observation

    twin = network.copy()
    twin.observations = [changed(each) for each in network.observations]
    return twin


def _reread(radians: float, stated: str | None, unit: str) -> float:
    """The number that was written for this angle, taken in another unit."""
    if stated == "ddd.mmss":
        degrees, minutes, seconds = units.format_dms(abs(radians), 4).split("-")
        written = math.copysign(float(f"{degrees}.{minutes}{seconds.replace('.', '')}"), radians)
    else:
        written = radians / units.ANGLE_UNITS[stated or "rad"][0]
    return units.parse_angle(round(written, 9), unit)[0]
