"""Simulates the example job.gsi, with no help from jadj: `python -m tests.cli.example_job > jadj/examples/job.gsi`."""

import math
import random

# East, north and height. K1, K2 and K3 are in control.csv.
TRUTH = {
    "K1": (2310.115, 5120.482, 84.312),
    "K2": (2782.640, 5098.907, 79.655),
    "K3": (2655.371, 5531.260, 97.048),
    "T1": (2468.204, 5187.733, 86.921),
    "T2": (2641.878, 5236.150, 83.407),
    "T3": (2512.562, 5389.416, 92.176),
    "MH1": (2441.337, 5165.092, 85.764),
    "MH2": (2668.415, 5204.871, 82.139),
    "BM7": (2489.903, 5421.558, 93.485),
}
# The station, its instrument height, the targets of its rounds, and its side shots.
SETUPS = [
    ("K1", 1.562, ["K2", "T1", "T3"], []),
    ("T1", 1.618, ["K1", "T3", "T2"], ["MH1"]),
    ("T2", 1.547, ["T1", "T3", "K3", "K2"], ["MH2"]),
    ("T3", 1.603, ["K3", "T2", "T1", "K1"], ["BM7"]),
]
SECOND = math.pi / 648_000
COLLIMATION, INDEX = 6 * SECOND, -9 * SECOND


def word(head, data):
    return f"{head}+{data:0>16}"


def packed(angle):
    minutes, tenths = divmod(round(angle % math.tau / SECOND * 10) % 12_960_000, 600)
    return f"{minutes // 60}{minutes % 60:02d}{tenths:03d}"


def blocks(seed=1):
    noise = random.Random(seed).gauss

    def centred(id, height):
        east, north, up = (value + noise(0, 1e-3) for value in TRUTH[id])
        return east, north, up + height

    for station, height, targets, sides in SETUPS:
        yield "41", "21", [word("42....", station), word("43....", round(1e3 * height))]
        here, prisms = centred(station, height), dict.fromkeys(targets, 1.5) | dict.fromkeys(sides, 2.0)
        offsets = {id: [b - a for a, b in zip(here, centred(id, prisms[id]), strict=True)] for id in prisms}
        zero = math.atan2(*offsets[targets[0]][:2])
        one_round = [(id, 1) for id in targets] + [(id, -1) for id in reversed(targets)]
        for id, sign in 2 * one_round + [(id, 1) for id in sides]:
            east, north, up = offsets[id]
            level, slope = math.hypot(east, north), math.hypot(east, north, up)
            zenith = math.atan2(level, up) + level * (1 - 0.13) / (2 * 6_371_000)
            direction = math.atan2(east, north) - zero + math.pi * (sign < 0) + sign * COLLIMATION / math.sin(zenith)
            yield (
                "11",
                id,
                [
                    word("21.324", packed(direction + noise(0, 3 * SECOND))),
                    word("22.324", packed(sign * zenith + INDEX + noise(0, 5 * SECOND))),
                    word("31..06", round(1e4 * (slope + noise(0, 2e-3 + 2e-6 * slope)))),
                    word("87..10", round(1e3 * prisms[id])),
                ],
            )


if __name__ == "__main__":
    for number, (index, first, words) in enumerate(blocks(), 1):
        print(" ".join([word(f"*{index}{number:04d}", first), *words]))
