"""A GTX or GeoTIFF geoid, which PROJ reads and interpolates. It holds N alone, so its slope gives ξ and η."""

import functools
import re
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jadj._errors import InputError
from jadj._geodesy.ellipsoid import Ellipsoid
from jadj._geodesy.geoids.headers import gtx_holes, gtx_lattices, tiff_lattices
from jadj._geodesy.geoids.lattices import GridGeoid

# GRS 80. Another ellipsoid would change a slope by a ten-thousandth of itself.
_ELLIPSOID = Ellipsoid(6_378_137.0, 0.00669438)
# Rows and columns from a node to its four probes, and the metres by which those of a sound node can differ.
_PROBES, _MOST_SPREAD = 1e-9 * np.array([[1, 3, -1, -3], [3, -1, -3, 1]]), 1e-6


class ProjGeoid(GridGeoid):
    """N is bilinear. So are the slopes, between central differences at the nodes, which keeps them continuous."""

    def __init__(self, path: Path, is_tiff: bool) -> None:
        lattices = tiff_lattices(path) if is_tiff else gtx_lattices(path)
        # PROJ does the same.
        super().__init__(path, [each._replace(west=each.west - 360 * (each.west >= 180)) for each in lattices])
        self.name, self._suffix = f"{path.name} (deflections from its slope)", ".tif" if is_tiff else ".gtx"
        self._check_middle()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_transformer"}

    @functools.cached_property
    def _transformer(self) -> Any:
        import pyproj

        try:
            # With an absolute path PROJ never asks the network. `over` keeps longitudes as the grid has them.
            return pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={self._plain_path()} +multiplier=1 +over")
        except (pyproj.exceptions.ProjError, OSError) as error:
            raise InputError(f"{self.path}: PROJ cannot read the grid: {error!s:.200}") from None

    def _plain_path(self) -> str:
        """PROJ splits a path at commas and spaces, and knows GTX by its ending. A link has a name that it can take."""
        if re.fullmatch(r"[\w./\\:-]+", self.path, re.ASCII) and self.path.endswith(self._suffix):
            return self.path
        link = Path(tempfile.mkdtemp(prefix="jadj-"), f"geoid{self._suffix}")
        weakref.finalize(self, shutil.rmtree, link.parent, ignore_errors=True)
        try:
            link.symlink_to(self.path)
        except OSError:
            shutil.copyfile(self.path, link)
        return f'"{link}"'

    def _inside(self, index: int, places: Float[np.ndarray, "2 points"]) -> Float[np.ndarray, "points 3"]:
        lattice = self.lattices[index]
        cells = lattice.cells(places)
        keys, own = np.unique(cells[0] * lattice.columns + cells[1], return_inverse=True)
        rows, columns = (first[:, None] + np.arange(-1, 3) for first in np.divmod(keys, lattice.columns))
        nodes = self._nodes(index, np.array(np.broadcast_arrays(rows[:, :, None], columns[:, None])))
        corners = np.stack([nodes[:, 1:3, 1:3], _slopes(nodes.mT[:, 1:3]).mT, _slopes(nodes[:, 1:3])], -1)
        weights = np.stack([1 - (places - cells), places - cells], -1)
        height, north, east = np.einsum("pr,pc,prck->kp", *weights, corners[own])
        latitude, longitude = self._degrees(index, places)
        meridian, across = _ELLIPSOID.radii(np.sin(np.radians(latitude)))
        parallel = across * np.maximum(np.cos(np.radians(latitude)), 1e-6)
        xi, eta = -north / (meridian * np.radians(lattice.rise)), -east / (parallel * np.radians(lattice.run))
        return np.column_stack([np.where(np.isnan(height), np.nan, self._heights(latitude, longitude)), xi, eta])

    def _nodes(self, index: int, wanted: Int[np.ndarray, "2 *nodes"]) -> Float[np.ndarray, "*nodes"]:
        """NaN beyond the edge, and where there are no data.

        PROJ silently fills a node without data from its neighbours, so the height there depends on the side that one
        comes from. Four probes round each node show that, unless all its neighbours have one height.
        """
        lattice = self.lattices[index]
        rows, columns = wanted[0], wanted[1] % lattice.period if lattice.period else wanted[1]
        exists = (rows >= 0) & (rows < lattice.rows) & (columns >= 0) & (columns < lattice.columns)
        keys, own = np.unique((rows * lattice.columns + columns)[exists], return_inverse=True)
        probes = np.array(np.divmod(keys, lattice.columns))[..., None] + _PROBES[:, None]
        last = np.array([lattice.rows - 1, lattice.period or lattice.columns - 1])[:, None, None]
        angles = self._degrees(index, last - abs(last - abs(probes)))
        heights = self._heights(*angles)
        if self._suffix == ".gtx":
            heights[gtx_holes(self.path, keys)] = np.nan
        if len(self.lattices) > 1:
            # On the border of a finer lattice, only the probes outside it count.
            is_own = self._finest(*self._degrees(index, probes + 1e3 * _PROBES[:, None])) == index
            heights = np.where(is_own, heights, heights[np.arange(len(keys)), is_own.argmax(1), None])
        nodes = np.full(rows.shape, np.nan)
        nodes[exists] = np.where(np.ptp(heights, axis=1) < _MOST_SPREAD, heights.mean(1), np.nan)[own]
        return nodes

    def _degrees(self, index: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lattice = self.lattices[index]
        return lattice.south + places[0] * lattice.rise, lattice.west + places[1] * lattice.run

    def _heights(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        # pyproj takes an array of one value for a number.
        east, north = (np.append(each, each.flat[0]) for each in (longitude, latitude))
        heights = self._transformer.transform(east, north, np.zeros(len(east)))[2][:-1].reshape(latitude.shape)
        return np.where(np.isfinite(heights), heights, np.nan)


def _slopes(nodes: Float[np.ndarray, "*lines 4"]) -> Float[np.ndarray, "*lines 2"]:
    """The rise in a step at the two inner nodes. It is one-sided where the outer node is missing."""
    steps = np.diff(nodes)
    inner, outer = steps[..., 1:2], steps[..., ::2]
    return np.where(np.isnan(outer), inner, (inner + outer) / 2)
