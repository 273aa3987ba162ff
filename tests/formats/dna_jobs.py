"""A simulated job with all twenty types of measurement, and writers of DNA and DynaML for tests."""

from types import SimpleNamespace

import numpy as np

from tests.frames.globe import LINES, Globe

KINDS = {
    "A": "angle",
    "B": "azimuth",
    "C": "chord_distance",
    "D": "direction",
    "E": "ellipsoid_distance",
    "H": "coordinate_z",
    "I": "astronomic_latitude",
    "J": "astronomic_longitude",
    "K": "astronomic_azimuth",
    "L": "height_difference",
    "M": "sea_level_distance",
    "P": "latitude",
    "Q": "longitude",
    "R": "ellipsoidal_height",
    "S": "slope_distance",
    "V": "zenith_angle",
    "Z": "zenith_angle",
}
ANGULAR = "ABDIJKPQVZ"


def parts(radians, decimals):
    minutes, seconds = divmod(round(abs(np.degrees(radians)) * 3600 * 10**decimals), 60 * 10**decimals)
    return f"{'-' * bool(radians < 0)}{minutes // 60}", f"{minutes % 60:02}", f"{seconds:0{decimals + 2}}"


def packed(radians, decimals=6):
    return "{}.{}{}".format(*parts(radians, decimals))


def texts(form, values):
    if form.startswith("LL"):
        return [packed(values[0]), packed(values[1]), f"{values[2]:.5f}"]
    return [f"{value:.5f}" for value in values]


def measurement(type, members, **more):
    """`members` pair stations with values. `ignored` has the places of those that are marked."""
    usual = {"sigma": 0.5, "heights": (), "ignored": (), "form": "XYZ", "scales": (1,) * 4, "frame": "", "epoch": ""}
    return SimpleNamespace(type=type, members=members, **{"covariance": 1e-5 * np.eye(3 * len(members))} | usual | more)


def covariance(size, seed=0):
    root = np.random.default_rng(seed).normal(size=(size, 2 * size))
    return 1e-6 * root @ root.T


class Job:
    """Without errors, to the digits that the files hold. Free coordinates are given half a metre off."""

    def __init__(self, latitude=-37.3, longitude=145.2):
        self.globe = globe = Globe("EPSG:7844", latitude, longitude)
        self.stations = [
            self.station(*each.split())
            for each in ("A CCC LLH", "B CFF LLH", "C FCF LLh", "D FFC LLh", "E FCF XYZ", "F FFF XYZ")
        ]
        sights = [(type, line) for type in "SV" for line in LINES]
        rest = "A:ABE B:BC C:CD E:DA H:E I:F J:F K:EF L:AF M:CE P:D Q:E R:F Z:EA Z:FE"
        self.measurements = [self.scalar(*each) for each in (*sights, *(each.split(":") for each in rest.split()))]
        turned = [(ids, [(globe.value("direction", ids, globe.truth) + 2) % (2 * np.pi)]) for ids in ("EA", "EB", "EC")]
        in_angles = np.outer(*[[1 / 6e6, 1 / 5e6, 1]] * 2)
        self.measurements += [
            measurement("D", turned),
            measurement("G", [self.vector("AC")], covariance=covariance(3), scales=(2, 1, 1, 1)),
            measurement("X", [*map(self.vector, ("BD", "BF", "CF"))], covariance=covariance(9), scales=(2, 3, 4, 5)),
            measurement("Y", [(id, self.place(id, "XYZ")) for id in "CD"], covariance=covariance(6)),
            measurement("Y", [("E", self.place("E", "LLH"))], covariance=covariance(3) * in_angles, form="LLH"),
            measurement("Y", [("F", self.place("F", "LLh"))], covariance=covariance(3) * in_angles, form="LLh"),
        ]

    def place(self, id, form):
        place = self.globe.truth[id]
        if form == "XYZ":
            return self.globe.position(id, place)
        return place + np.array([0, 0, self.globe.geoid[id][0] * (form == "LLh")])

    def station(self, id, constraints, form):
        step = np.array([0.5] * 3 if form == "XYZ" else [1e-7, 1e-7, 0.5]) * [letter == "F" for letter in constraints]
        return id, constraints, form, texts(form, self.place(id, form) + step), ""

    def scalar(self, type, ids):
        heights = {"instrument_height": 1.512, "target_height": 2.125} if type in "SVZ" else {}
        value = self.globe.value(KINDS[type], ids, self.globe.truth, **heights)
        value = np.pi / 2 - value if type == "Z" else value % (2 * np.pi) if type == "A" else value
        sigma = 0.0005 if type in "PQ" else 1.5 if type in ANGULAR else 0.004
        return measurement(type, [(ids, [value])], sigma=sigma, heights=[*heights.values()])

    def vector(self, ids):
        return ids, self.place(ids[1], "XYZ") - self.place(ids[0], "XYZ")

    def write(self, folder, kind="dna", frame="GDA2020", epoch="01.01.2020"):
        if kind == "dna":
            files = {
                "job.stn": dna("STN", [*map(dna_station, self.stations)], frame, epoch),
                "job.msr": dna("MSR", [*map(dna_measurement, self.measurements)], frame, epoch),
            }
        else:
            own = "".join(map(xml_station, self.stations)), "".join(map(xml_measurement, self.measurements))
            bodies = {"all.xml": own[1] + own[0]} if kind == "combined" else {"stn.xml": own[0], "msr.xml": own[1]}
            root = (
                f'<?xml version="1.0"?>\n<DnaXmlFormat type="Combined File" referenceframe="{frame}" epoch="{epoch}">'
            )
            files = {name: f"{root}\n{body}</DnaXmlFormat>\n" for name, body in bodies.items()}
        for name, text in files.items():
            (folder / name).write_text(text)
        return [folder / name for name in files]


def dna(kind, records, frame="GDA2020", epoch="01.01.2020", version="3.01"):
    return f"!#=DNA {version} {kind}{'02.03.2024':>14}{frame:>14}{epoch:>14}{len(records):10}\n{''.join(records)}"


def dna_station(station):
    id, constraints, form, values, zone = station
    return f"{id:20}{constraints} {form}{''.join(f'{text:>20}' for text in values)}{zone:>3} a mark\n"


def dna_measurement(each):
    lines, size = [], len(each.members)
    for place, (ids, values) in enumerate(each.members):
        names = [*ids, "", ""][:3]
        if each.type == "D":
            names = ["", "", ids[1]] if place else [*ids, size - 1]
        elif each.type in "XY" and not place:
            names = [ids[0], ids[1] if each.type == "X" else each.form, size]
        line = each.type + " *"[place in each.ignored] + "".join(f"{name!s:20}" for name in names)
        if each.type not in "GXY":
            lines.append(line + _dna_scalar(each, values[0]))
            continue
        scales = "".join(f"{scale:10.2f}" for scale in each.scales)
        lines.append(line + f"{scales}{each.frame:>20}{each.epoch:>20}" * (not place))
        rows = each.covariance[3 * place : 3 * place + 3, 3 * place :]
        lines += [f"{text:>82}" + _row(rows[k, : k + 1]) for k, text in enumerate(texts(each.form, values))]
        lines += [" " * 82 + _row(row[k : k + 3]) for k in range(3, rows.shape[1], 3) for row in rows]
    return "\n".join(lines) + "\n"


def _row(values):
    return "".join(f"{value:20.13e}" for value in values)


def _dna_scalar(each, value):
    degrees, minutes, seconds = parts(value, 5)
    if each.type in "IJPQ":
        text = f"{packed(value, 5):>14}{'':14}"
    elif each.type in ANGULAR:
        text = f"{degrees:>18}{minutes}{seconds[:2]}.{seconds[2:]}"
    else:
        text = f"{value:14.5f}{'':14}"
    return f"{text}{each.sigma:9.4f}" + "".join(f"{height:7.3f}" for height in each.heights)


def tags(names, values):
    return "".join(f"<{name}>{value}</{name}>\n" for name, value in zip(names.split(), values, strict=False))


def xml_station(station):
    id, constraints, form, values, zone = station
    place = tags("Name XAxis YAxis Height HemisphereZone", [id, *values, zone])
    return tags("DnaStation", [tags("Name Constraints Type StationCoord", [id, constraints, form, place])])


def xml_measurement(each):
    body = tags("Type Ignore ReferenceFrame Epoch", [each.type, "*" * (0 in each.ignored), each.frame, each.epoch])
    body += tags("Total", [len(each.members) - (each.type == "D")]) * (each.type in "DXY")
    body += tags("Vscale Pscale Lscale Hscale", each.scales) * (each.type in "GXY")
    body += tags("Coords", [each.form]) * (each.type == "Y")
    for place, (ids, values) in enumerate(each.members):
        if each.type in "GXY":
            outer, inner = ("Clusterpoint", "Point") if each.type == "Y" else ("GPSBaseline", "GPS")
            rows = each.covariance[3 * place : 3 * place + 3, 3 * place :]
            own = tags("X Y Z", texts(each.form, values))
            own += tags("SigmaXX SigmaXY SigmaXZ SigmaYY SigmaYZ SigmaZZ", rows[np.triu_indices(3)])
            for k in range(3, rows.shape[1], 3):
                own += tags(
                    f"{inner}Covariance", [tags("m11 m12 m13 m21 m22 m23 m31 m32 m33", rows[:, k : k + 3].flat)]
                )
            body += tags("First Second", ids) + tags(outer, [own])
            continue
        value = packed(values[0], 5) if each.type in ANGULAR else f"{values[0]:.5f}"
        own = tags("Value StdDev InstHeight TargHeight", [value, each.sigma, *each.heights])
        if place:
            body += tags("Directions", [tags("Ignore Target", ["*" * (place in each.ignored), ids[1]]) + own])
        else:
            body += tags("First Second Third", ids) + own
    return tags("DnaMeasurement", [body])
