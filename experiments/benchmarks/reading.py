"""Time and memory of reading and reducing instrument files, for two numbers of pointings."""

import argparse
import gc
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jadj
from experiments.benchmarks import peers

# Each set-up has two rounds in both faces to five targets.
TARGETS, POINTINGS = 5, 20


class Format(NamedTuple):
    """`pointing` takes the station, the target, two angles in whole degrees and a distance in whole metres."""

    head: str
    station: Callable[[str], str]
    pointing: Callable[[str, str, int, int, int], str]
    tail: str = ""


def m5(kind: str, code: str, id: str, *values: tuple[str, float, str]) -> str:
    cells = [f"{tag:<2} {value:14.4f} {unit:<4}" for tag, value, unit in values] + [" " * 22] * 3
    return f"For M5|Adr     1|{kind:<3} {code:>11}{id:>16}|" + "|".join(cells[:3]) + "| "


def tagged(**values: object) -> str:
    return "".join(f"<{tag}>{value}</{tag}>" for tag, value in values.items())


FORMATS = {
    "gsi": Format(
        "",
        lambda id: f"*410001+{21:016} 42....+{id:0>16} 43....+{1500:016}",
        lambda _, id, h, v, s: f"*110002+{id:0>16} 21.324+{h:011}00000 22.324+{v:011}00000 31..00+{s:013}000",
    ),
    "m5": Format(
        m5("TI", "", "", ("th", 1.3, "m"), ("ih", 1.5, "m")),
        lambda id: m5("PI1", "S", id, ("Y", 0, "m"), ("X", 0, "m"), ("Z", 0, "m")),
        lambda _, id, h, v, s: m5("PI1", "", id, ("SD", s, "m"), ("Hz", h, "DMS"), ("V1", v, "DMS")),
    ),
    "sdr": Format(
        "00NMSDR33 V04-04.02     01-Jan-25 09:00 111111",
        lambda id: f"02TP{id:>16}{'':48}{'1.500':16}",
        lambda at, id, h, v, s: f"09F{1 + (v > 180)}{at:>16}{id:>16}{s:<16.3f}{v:<16.5f}{h:<16.5f}",
    ),
    "rw5": Format(
        "MO,AD0,UN1,SF1.00000000,EC0,EO0.0,AU0",
        lambda id: f"OC,OP{id},N 0.000,E 0.000,EL0.000\nLS,HI1.500,HR1.300",
        lambda at, id, h, v, s: f"{'FR' if v > 180 else 'FD'},OP{at},FP{id},AR{h}.0000,ZE{v}.0000,SD{s}.000",
    ),
    "jxl": Format(
        f'<JOBFile version="6.2"><FieldBook><TargetRecord ID="t">{tagged(PrismConstant=0, TargetHeight=1.3)}'
        f'</TargetRecord><AtmosphereRecord ID="a">{tagged(PPM=0)}</AtmosphereRecord>',
        lambda id: (
            f'<StationRecord ID="{id}">{tagged(StationName=id, TheodoliteHeight=1.5, AtmosphereID="a")}</StationRecord>'
        ),
        lambda at, id, h, v, s: (
            f'<PointRecord ID="p">{tagged(Name=id, StationID=at, TargetID="t")}'
            f"<Circle>{tagged(HorizontalCircle=h, VerticalCircle=v, EDMDistance=s)}</Circle></PointRecord>"
        ),
        "</FieldBook></JOBFile>",
    ),
    "dat": Format(
        ".UNITS METERS\n.3D\nDB START\nDM P0 0-00-00 10 89-00-00",
        lambda id: f"DE\nDB {id}",
        lambda _, id, h, v, s: f"DM {id} {h}-00-00 {s} {v}-00-00 1.5/1.3",
        "DE",
    ),
}


def job(form: Format, pointings: int) -> str:
    lines = [form.head]
    for station in range(pointings // POINTINGS):
        lines.append(form.station(f"P{station}"))
        for place in range(POINTINGS):
            target, is_turned = place % TARGETS + 1, place // TARGETS % 2
            angles = 30 * target + 180 * is_turned, 271 if is_turned else 89
            lines.append(form.pointing(f"P{station}", f"P{station + target}", *angles, 100 * target))
    return "\n".join([*lines, form.tail, ""])


def megabytes(field: str) -> float:
    """From Linux's own account, as `getrusage` would count the parent's peak too."""
    return float(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def measured(path: str) -> tuple[float, float]:
    """CPU seconds, and the megabytes that reading adds to the peak. The collector is off, as in the command."""
    import scipy.cluster.hierarchy  # noqa: F401  Reading would import it.

    gc.disable()
    memory, start = megabytes("VmRSS"), time.process_time()
    jadj.read(path)
    return time.process_time() - start, megabytes("VmHWM") - memory


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", help="only measure this one")
    if path := parser.parse_args().file:
        sys.exit(print(*measured(path)))
    for name, form in FORMATS.items():
        figures = []
        for count in (10_000, 100_000):
            (path := peers.SCRATCH / f"job.{name}").write_text(job(form, count))
            command = [sys.executable, "-m", __spec__.name, "--file", path]
            figures += map(float, subprocess.check_output(command).split())
        few, small, many, large = figures
        seconds = f"{few:.2f} and {many:.1f} s ({many / few:.1f})"
        print(f"{name}: {seconds}, {small:.0f} and {large:.0f} MB ({large / small:.1f})", flush=True)
