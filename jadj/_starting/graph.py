"""Array helpers for graphs of points and lines."""

import numpy as np


def line_keys(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """One integer for each line, whichever way it was observed."""
    return sight_keys(np.minimum(start, end), np.maximum(start, end))


def sight_keys(station: np.ndarray, target: np.ndarray) -> np.ndarray:
    return (station.astype(np.int64) << 32) + target


def median_rows(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted key, the row of its median value, or −1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.lexsort((values, keys))
    ordered = keys[order]
    first, stop = np.searchsorted(ordered, wanted), np.searchsorted(ordered, wanted, "right")
    return np.where(stop > first, order[(first + stop - 1) // 2], -1)


def medians(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted key, its median value, or NaN."""
    return np.append(values, np.nan)[median_rows(keys, values, wanted)]


def span(count: int, start: np.ndarray, end: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's root (the lowest node of its piece), and the steps summed from there along a tree."""
    root, offset = np.arange(count), np.zeros(count, step.dtype)
    while (apart := root[start] != root[end]).any():
        start, end, step = start[apart], end[apart], step[apart]
        low, high = np.minimum(root[start], root[end]), np.maximum(root[start], root[end])
        gap = (offset[start] + step - offset[end]) * np.where(root[end] == high, 1, -1)
        choice = np.full(count, np.iinfo(np.int64).max)
        np.minimum.at(choice, high, sight_keys(low, np.arange(len(low))))
        chosen = choice[choice < np.iinfo(np.int64).max] & 0xFFFFFFFF
        root[high[chosen]], offset[high[chosen]] = low[chosen], gap[chosen]
        while (root[root] != root).any():
            offset, root = offset + offset[root], root[root]
    return root, offset


def pieces(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The lowest node of each node's connected piece."""
    return span(count, start, end, np.zeros(len(start)))[0]


def grouped(labels: np.ndarray) -> list[np.ndarray]:
    """The rows of each distinct label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


class Lookup(dict[int, list[tuple]]):
    """Rows by key as Python tuples, made on demand so that a large network pays only for those used."""

    def __init__(self, keys: np.ndarray, *columns: np.ndarray) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]
        self._columns = columns

    def __missing__(self, key: int) -> list[tuple]:
        first, stop = self._keys.searchsorted((key, key + 1))
        rows = self._order[first:stop]
        self[key] = list(zip(*(column[rows].tolist() for column in self._columns), strict=True))
        return self[key]


def both_ways(start: np.ndarray, end: np.ndarray, *columns: np.ndarray) -> Lookup:
    """For each end of a line: the other end, then the columns."""
    twice = (np.tile(column, 2) for column in columns)
    return Lookup(np.concatenate([start, end]), np.concatenate([end, start]), *twice)
