"""Small files of data collectors, and a way to parse them without the reduction."""

from jadj._formats.field.source import Source


def parsed(module, text, **options):
    """The book and its warnings, as one text."""
    warnings = []
    source = Source("job", text.encode(), warnings, **options)
    assert module.recognises(text)
    book = module.parse(source)
    source.close()
    return book, " ".join(warnings)


def pointings(book):
    return [each for setup in book.setups for each in setup.pointings]


def sdr_record(kind, ids=(), values=(), widths=(16, 16)):
    return kind + "".join(id.rjust(widths[0]) for id in ids) + "".join(str(each).ljust(widths[1]) for each in values)


def sdr_job(*records, flags="111111", version="SDR33 V04-04.02"):
    widths = (16, 16) if "33" in version else (4, 10)
    head = [("02TP", ["A"], ["100.000", "200.000", "10.000", "1.500"]), ("03NM", [], ["1.700"])]
    lines = [each if isinstance(each, str) else sdr_record(*each, widths) for each in (*head, *records)]
    return "\r\n".join([f"00NM{version:20}01-Jan-25 09:00 {flags}", *lines, ""])


def rw5_job(*records, mode="MO,AD0,UN1,SF1.00000000,EC0,EO0.0,AU0"):
    return "\n".join([mode, "OC,OPA,N 100.000,E 200.000,EL10.000,--nail, bent", "LS,HI1.500,HR1.700", *records, ""])


def xml(tag, id=None, **children):
    def inner(value):
        return "".join(f"<{k}>{inner(v)}</{k}>" for k, v in value.items()) if isinstance(value, dict) else value

    return f"<{tag}{f' ID={id!r}' * bool(id)}>{inner(children)}</{tag}>"


def jobxml_shot(name, direction=30, zenith=80, slope=100, **more):
    circle = {"HorizontalCircle": direction, "VerticalCircle": zenith, "EDMDistance": slope}
    circle["VerticalCircleStandardError"] = 0.0002
    links = {"StationID": "s", "TargetID": "t", "BackBearingID": "b"}
    return xml("PointRecord", "p", **{"Name": name, "Circle": circle, **links, **more})


def jobxml_job(*records, results=(), **air):
    head = [
        xml("InstrumentRecord", "i", HorizontalAnglePrecision=0.001, EDMPrecision=0.002, EDMppm=3, CenteringError=0),
        xml("AtmosphereRecord", "a", PPM=20, RefractionCoefficient=0.2, **air),
        xml("StationRecord", "s", StationName="A", TheodoliteHeight=1.5, AtmosphereID="a", InstrumentID="i"),
        xml("TargetRecord", "t", PrismConstant=-0.03, TargetHeight=1.7),
    ]
    ends = ["</FieldBook><Reductions>", *results, "</Reductions></JOBFile>", ""]
    return "\n".join(['<?xml version="1.0"?><JOBFile version="6.2"><FieldBook>', *head, *records, *ends])
