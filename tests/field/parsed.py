"""Files made of lines, and what a parser makes of them."""

import contextlib

from hypothesis import strategies as st

import jadj
from jadj._formats.field.source import Source

_PIECES = [
    b"",
    b" ",
    b"\n",
    b"\r",
    b"\0",
    b"|",
    b"*",
    b"-",
    b"+",
    b".",
    b"0",
    b"9",
    b"?",
    b"S",
    b"nan",
    b"\xff",
    b"\xb2",
]
damages = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([0, 1, 1, 1, 16, 119]), st.sampled_from(_PIECES)),
    min_size=1,
    max_size=3,
)


def joined(lines):
    return "".join(f"{line}\r\n" for line in lines).encode()


def parsed(module, lines, **options):
    """The book, and its warnings as one text."""
    source = Source("job", lines if isinstance(lines, bytes) else joined(lines), [], **options)
    book = module.parse(source)
    source.close()
    return book, "\n".join(source.warnings)


def check_damaged(path, lines, damage):
    data = bytearray(joined(lines))
    for place, length, piece in damage:
        data[place % len(data) : place % len(data) + length] = piece
    path.write_bytes(data)
    try:
        network = jadj.read(path)
    except jadj.InputError as error:
        assert path.name in str(error)
    else:
        assert all(abs(each.value) < 1e20 and each.sigma > 0 for each in network.observations)


def unreported_cuts(module, lines):
    """The lengths of the last line at which the file is taken as whole."""
    cuts = []
    for length in range(1, len(lines[-1].rstrip())):
        with contextlib.suppress(jadj.InputError):
            warnings = parsed(module, joined(lines[:-1]) + lines[-1][:length].encode())[1]
            cuts += [length] * ("cut off" not in warnings)
    return cuts
