"""Writes geoid grids. `nodes` run from the south and the west, and `corner` and `steps` are latitude and longitude."""

import struct
import zlib

import numpy as np

GEOID = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"


def sampled(function, corner, steps, shape):
    rows, columns = np.indices(shape)
    return function(corner[0] + steps[0] * rows, corner[1] + steps[1] * columns)


def write_gtx(path, corner, steps, nodes):
    data = np.nan_to_num(nodes, nan=-88.8888).astype(">f4").tobytes()
    path.write_bytes(struct.pack(">4d2i", *corner, *steps, *nodes.shape) + data)
    return path


def write_tiff(path, corner, steps, nodes, *finer, order="<", is_point=True, model=2, items=(("TYPE", GEOID),)):
    """Each of `finer` is another corner, steps and nodes."""
    text = "".join(f'<Item name="{name}">{value}</Item>' for name, value in items)
    data, link = bytearray(struct.pack(f"{order}2sHI", b"II" if order == "<" else b"MM", 42, 0)), 4
    for (south, west), (rise, run), own in [(corner, steps, nodes), *finer]:
        strip, half = (
            zlib.compress(np.nan_to_num(own[::-1], nan=-32768).astype(f"{order}f4").tobytes()),
            0.5 - is_point / 2,
        )
        shorts = {256: own.shape[1], 257: len(own), 258: 32, 259: 8, 262: 1, 277: 1, 278: len(own), 284: 1, 339: 3}
        tags = {tag: (3, "H", [value]) for tag, value in shorts.items()} | {
            273: (4, "I", [len(data)]),
            279: (4, "I", [len(strip)]),
            33550: (12, "d", [run, rise, 0]),
            33922: (12, "d", [0, 0, 0, west - half * run, south + (len(own) - 1 + half) * rise, 0]),
            34735: (3, "H", [1, 1, 1, 2, 1024, 0, 1, model, 1025, 0, 1, 1 + is_point]),
            42112: (2, "B", list(f"<GDALMetadata>{text}</GDALMetadata>\0".encode())),
            42113: (2, "B", list(b"-32768\0")),
        }
        data += strip
        entries = b""
        for tag, (kind, code, values) in sorted(tags.items()):
            packed = struct.pack(f"{order}{len(values)}{code}", *values)
            field = packed.ljust(4, b"\0") if len(packed) <= 4 else struct.pack(f"{order}I", len(data))
            entries += struct.pack(f"{order}HHI", tag, kind, len(values)) + field
            data += packed
        data[link : link + 4] = struct.pack(f"{order}I", len(data))
        data += struct.pack(f"{order}H", len(tags)) + entries + bytes(4)
        link = len(data) - 4
    path.write_bytes(data)
    return path


def write_ntv2(path, corner, steps, nodes, *finer, order="<", target="AHD_1971"):
    """Each node has four values, or only N."""

    def records(**fields):
        codes = {int: "i4x", float: "d", bytes: "8s"}
        return b"".join(
            name.encode().ljust(8) + struct.pack(order + codes[type(value)], value) for name, value in fields.items()
        )

    grids = [(corner, steps, nodes), *finer]
    data = records(NUM_OREC=11, NUM_SREC=11, NUM_FILE=len(grids), GS_TYPE=b"SECONDS ", VERSION=b"1")
    data += records(SYSTEM_F=b"GDA94", SYSTEM_T=target.encode(), MAJOR_F=6e6, MINOR_F=6e6, MAJOR_T=6e6, MINOR_T=6e6)
    for index, (own_corner, own_steps, own) in enumerate(grids):
        own = own if own.ndim == 3 else own[..., None] * [1, 0, 0, 0]
        (south, west), (rise, run) = (3600.0 * np.array([own_corner, own_steps])).tolist()
        north, east = south + rise * (own.shape[0] - 1), west + run * (own.shape[1] - 1)
        data += records(SUB_NAME=b"%d" % index, PARENT=b"0" if index else b"NONE", CREATED=b"", UPDATED=b"")
        data += records(S_LAT=south, N_LAT=north, E_LONG=-east, W_LONG=-west, LAT_INC=rise, LONG_INC=run)
        data += records(GS_COUNT=own.size // 4) + np.nan_to_num(own[:, ::-1], nan=-999).astype(f"{order}f4").tobytes()
    path.write_bytes(data + b"END".ljust(16))
    return path
