"""Records of instrument files, made without a file, and the job that they give."""

import itertools

import numpy as np

import jadj
from jadj._formats.field.job import Office, finished
from jadj._formats.field.records import Book, LevelLine, Pointing, Setup, Staff
from jadj._network.records import Place

SECOND = np.pi / 648_000
# East, north and height.
SITE = {"A": (0, 0, 50), "B": (310, 40, 58), "C": (270, 380, 31), "D": (-60, 290, 75), "E": (120, 150, 44)}


class Writer:
    def __init__(self, path="job.gsi"):
        self.book, self._lines = Book(path), itertools.count(1)

    def place(self):
        return Place(next(self._lines), self.book.path)

    def setup(self, station):
        self.book.setups.append(Setup(self.place(), station))
        return self

    def point(self, target, direction=None, zenith=None, slope=None, **more):
        """Angles are in degrees."""
        angles = [None if angle is None else np.radians(angle) for angle in (direction, zenith)]
        heights = {"instrument_height": 1.5, "target_height": 1.3}
        self.book.setups[-1].pointings.append(Pointing(self.place(), target, *angles, slope, **heights | more))
        return self

    def rounds(self, station, targets, count=2, *, collimation=0.0, index=0.0, turn=0.0, rng=None):
        """Error-free but for the face errors in arcseconds, unless `rng` adds 1″ and 1 mm. The circle may `turn`."""
        self.setup(station)
        for number, face in itertools.product(range(count), (1, -1)):
            for target in targets[::face]:
                east, north, up = np.subtract(SITE[target], SITE[station]) + np.array([0, 0, 1.3 - 1.5])
                level, errors = np.hypot(east, north), rng.normal(size=3) if rng else np.zeros(3)
                zenith = np.arctan2(level, up) + 0.87 * level / (2 * 6_371_000)
                direction = np.degrees(np.arctan2(east, north)) - 37 + turn * number + 90 * (1 - face)
                direction += (face * collimation / np.sin(zenith) + errors[0]) / 3600
                zenith = 180 + face * (np.degrees(zenith) - 180) + (index + errors[1]) / 3600
                self.point(target, direction % 360, zenith, np.hypot(level, up) + errors[2] / 1000)
        return self

    def level(self, *steps, length=30.0):
        """Points and rises in turn. A pair of a point and a rise is a side sight of the next set-up."""
        line, back, sides = LevelLine(self.place()), steps[0], []
        rest = list(steps[1:])
        while rest:
            if isinstance(step := rest.pop(0), tuple):
                sides.append(step)
                continue
            ahead = rest.pop(0)
            sights = [
                (back, "back", 1.5),
                *((id, "side", 1.5 - rise) for id, rise in sides),
                (ahead, "fore", 1.5 - step),
            ]
            line.setups.append([Staff(self.place(), *sight, length) for sight in sights])
            back, sides = ahead, []
        self.book.level_lines.append(line)
        return self

    def network(self, start=None, **asked):
        given = dict.fromkeys(("sigma", "centring", "refraction", "fix", "rename", "leave_out", "raw", "reduce"))
        office, warnings = Office.asked([self.book.path], **given | asked), []
        network = finished(start or jadj.Network(axes="en"), [self.book], office, "", warnings)
        network.warnings = warnings
        return network


def rows(network, kind):
    return [each for each in network.observations if each.type.name == kind]


def said(network):
    return " ".join(network.warnings)
