"""A layout's observations, reduced to face one, true lengths and height differences."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jadj import models
from jadj._network.compass import compass_matrix
from jadj._network.layout import Batch, Layout
from jadj._starting.circles import NORTH, Sights, without_marks, without_repeats
from jadj._starting.differences import Differences
from jadj._starting.graph import line_keys, median_rows, medians, pieces, sight_keys

# Starting values need no finer sigmas, and exact observations get these.
_LEAST_METRES, _LEAST_RADIANS = 1e-3, 2e-6


class Lines(NamedTuple):
    """Values between two points. `lift` is the target height less the instrument height."""

    start: np.ndarray
    end: np.ndarray
    value: np.ndarray
    sigma: np.ndarray
    lift: np.ndarray

    @property
    def keys(self) -> np.ndarray:
        return line_keys(self.start, self.end)

    @property
    def differences(self) -> Differences:
        return Differences(self.start, self.end, self.value - self.lift, self.sigma)

    def where(self, rows: np.ndarray) -> "Lines":
        return Lines(*(column[rows] for column in self))


def joined(parts: Iterable[Lines]) -> Lines:
    """The parts as one, without the lines that have no value."""
    empty = Lines(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0))
    lines = Lines(*map(np.concatenate, zip(empty, *parts, strict=True)))
    return lines.where(np.isfinite(lines.value) & (lines.start != lines.end))


class Readings:
    """The observations that can place points. A plan position is the complex number north + i · east."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._parameters = np.array([parameter.value or 0.0 for parameter in layout.parameters])
        self.compass = np.array([1, 1j]) @ compass_matrix(layout.network.axes, layout.network.clockwise)
        self.count = len(layout.point_ids)
        self.slopes = self._lines(models.slope_distance)
        self.zeniths = self._lines(models.zenith_angle)
        self.distances = self._lines(models.distance)
        self.levels = self._lines(models.height_difference, models.vector_z)
        self.vectors = self._lines(models.vector_x), self._lines(models.vector_y)
        lengths, rises = self._tacheometry()
        along_x, along_y = self.vectors
        y = medians(sight_keys(*along_y[:2]), along_y.value, sight_keys(*along_x[:2]))
        baselines = joined([along_x._replace(value=self.to_plan(np.stack([along_x.value, y], 1)))])
        baseline_lengths = baselines._replace(value=abs(baselines.value))
        self._lengths = joined([self.distances, lengths, baseline_lengths])
        self._rises = joined([self.levels, rises])
        self.is_mark = ~(layout.fixed | layout.adjusted)[:, :2].any(1)
        # The readings as they were taken, and with repeated sets joined.
        self.pointings = without_marks(self._sights(baselines.where(baselines.value != 0)), self.is_mark)
        self.sights = without_repeats(self.pointings)

    def to_plan(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates[..., 0] * self.compass[0] + coordinates[..., 1] * self.compass[1]

    def from_plan(self, plan: np.ndarray) -> np.ndarray:
        return (plan[..., None] * self.compass.conj()).real

    def to_space(self, coordinates: np.ndarray) -> np.ndarray:
        """The coordinates as north, east and up, in which a lone x or y stays known."""
        axes = self.from_plan(np.array([1, 1j]))
        plan = coordinates[:, abs(axes).argmax(1)] * axes.sum(1)
        return np.column_stack([plan, coordinates[:, 2]])

    def from_space(self, position: np.ndarray) -> np.ndarray:
        plan = self.from_plan(position[..., 0] + 1j * position[..., 1])
        return np.concatenate([plan, position[..., 2:]], -1)

    def pieces(self, axis: str) -> np.ndarray:
        """The pieces that observations of any type join on an axis."""
        links = [np.zeros((0, 2), int)]
        for batch in self._layout.batches:
            if axis in batch.type.axes:
                links += [batch.points[:, [0, other]] for other in range(1, batch.type.points)]
        lines = np.concatenate(links)
        if axis != "z":
            lines = lines[~self.is_mark[lines].any(1)]
        return pieces(self.count, *lines.T)

    def rises(self, plan: np.ndarray) -> Differences:
        """Height differences, with those from zenith angles over observed or computed lengths."""
        zeniths = self.zeniths
        length = medians(self._lengths.keys, self._lengths.value, zeniths.keys)
        length = np.where(np.isnan(length), abs(plan[zeniths.end] - plan[zeniths.start]), length)
        sine = np.sin(zeniths.value)
        sine[(sine < 1e-3) | self._paired] = np.nan
        sigma = _LEAST_METRES + zeniths.sigma * length / sine**2
        trigonometric = zeniths._replace(value=length * np.cos(zeniths.value) / sine, sigma=sigma)
        return joined([self._rises, trigonometric]).differences

    def lengths(self, height: np.ndarray, piece: np.ndarray) -> Lines:
        """Horizontal lengths, with those that follow from heights in one levelled `piece`."""

        def unmeasured(lines: Lines, measured: Lines) -> tuple[Lines, np.ndarray]:
            lines = lines.where((piece[lines.start] == piece[lines.end]) & ~np.isin(lines.keys, measured.keys))
            return lines, height[lines.end] - height[lines.start] + lines.lift

        slopes, rise = unmeasured(self.slopes, self._lengths)
        length = np.sqrt(np.maximum(slopes.value**2 - rise**2, 0))
        sigma = slopes.sigma * (slopes.value + abs(rise) + 1e-3) / (length + 1e-3)
        lengths = joined([self._lengths, slopes._replace(value=length, sigma=sigma)])
        steep, rise = unmeasured(self.zeniths.where(abs(np.cos(self.zeniths.value)) > 0.02), lengths)
        length = rise * np.tan(steep.value)
        sigma = (_LEAST_METRES + abs(rise) * steep.sigma) / np.cos(steep.value) ** 2
        return joined([lengths, steep._replace(value=length, sigma=sigma).where(length > 0)])

    def bends(self) -> np.ndarray:
        """The radians for each metre of sight that curvature and refraction add to each of `zeniths`."""
        parts = []
        for batch in self._layout.of_type(models.zenith_angle):
            bend = (1 - self._keyword(batch, "refraction", 1.0)) / (2 * models._EARTH_RADIUS)
            parts.append(self._batch_lines(batch)._replace(lift=bend))
        return joined(parts).lift

    def _keyword(self, batch: Batch, name: str, default: float = 0.0) -> np.ndarray:
        if name in batch.parameters:
            return self._parameters[batch.parameters[name]]
        return batch.constants.get(name, np.full(len(batch.rows), default))

    def _batch_lines(self, batch: Batch) -> Lines:
        value = self._layout.value[batch.rows]
        second_face = self._keyword(batch, "face", 1.0) == 2
        if batch.type is models.zenith_angle:
            value = np.arccos(np.cos(value))
        elif batch.type.angular:
            value = value - math.pi * second_face
        else:
            value = (value - self._keyword(batch, "constant")) / (1 + self._keyword(batch, "scale"))
        least = _LEAST_RADIANS if batch.type.angular else _LEAST_METRES
        sigma = np.fmax(self._layout.sigma[batch.rows], least)
        lift = self._keyword(batch, "target_height") - self._keyword(batch, "instrument_height")
        return Lines(batch.points[:, 0], batch.points[:, -1], value, sigma, lift)

    def _lines(self, *types: models.ObservationType) -> Lines:
        return joined(self._batch_lines(batch) for batch in self._layout.of_type(*types))

    def _tacheometry(self) -> tuple[Lines, Lines]:
        """Lengths and rises from each zenith angle with a slope distance along the same line."""
        slopes = self.slopes
        row = median_rows(slopes.keys, slopes.value, self.zeniths.keys)
        self._paired = row >= 0
        zeniths, slopes = self.zeniths.where(self._paired), slopes.where(row[self._paired])
        # The distance may have been measured between other heights above the marks.
        extra = np.where(slopes.start == zeniths.start, slopes.lift, -slopes.lift) - zeniths.lift
        sine, cosine = np.sin(zeniths.value), np.cos(zeniths.value)
        reach = np.sqrt(np.maximum(slopes.value**2 - (extra * sine) ** 2, 0)) - extra * cosine
        across = abs(reach) * zeniths.sigma
        return (
            zeniths._replace(value=reach * sine, sigma=slopes.sigma + across * abs(cosine)),
            zeniths._replace(value=reach * cosine, sigma=slopes.sigma + across),
        )

    def _sights(self, baselines: Lines) -> Sights:
        sigma = np.maximum(baselines.sigma / abs(baselines.value), _LEAST_RADIANS)
        bearings = baselines._replace(value=np.angle(baselines.value), sigma=sigma)
        azimuths = joined([self._lines(models.azimuth), bearings])
        parts = [(azimuths, np.full(len(azimuths.start), NORTH))]
        for batch in self._layout.of_type(models.direction, models.angle):
            lines = self._batch_lines(batch)
            if batch.type is models.angle:
                circle = 1 + len(self._parameters) + batch.rows
                parts += [(lines._replace(end=batch.points[:, 1], value=lines.value * 0), circle)]
            elif "orientation" in batch.parameters:
                circle = 1 + batch.parameters["orientation"]
            else:
                circle = np.full(len(batch.rows), NORTH)
                lines = lines._replace(value=lines.value + batch.constants["orientation"])
            parts.append((lines, circle))
        columns = [(lines.start, lines.end, circle, lines.value, lines.sigma) for lines, circle in parts]
        sights = Sights(*map(np.concatenate, zip(*columns, strict=True)))
        usable = np.isfinite(sights.reading) & (sights.station != sights.target)
        return sights.where(usable)
