"""Puts the faces into a layout, and says which of them rest on an assumption."""

import numpy as np

from jadj import models
from jadj._errors import listing, named_points
from jadj._network.faces import Book, PerPointing, read_book
from jadj._network.layout import Layout
from jadj._starting.faces.branches import assumed_points
from jadj._starting.faces.trials import best_trial


def mark_faces(layout: Layout) -> None:
    """Directions and zenith angles keep their values and get a `face`. Angles and azimuths are reduced to face one."""
    book = read_book(layout)
    if not book.open.any():
        return
    trial = best_trial(layout, book)
    each, second = book.pointings, trial.second
    for batch in layout.of_type(models.direction):
        faces = 1.0 + np.isin(batch.rows, each.row[second])
        if "face" in batch.constants or (faces == 2).any():
            planned = np.isnan(layout.value[batch.rows])
            batch.constants["face"] = np.where(planned, batch.constants.get("face", 1.0), faces)
    finished = each.row[second & ~each.is_direction]
    layout.value[finished] = (layout.value[finished] - np.pi) % (2 * np.pi)

    if stations := layout.ids(np.unique(each.station[each.turned & book.open])):
        layout.warnings.append(f"Directions half a turn apart at {named_points(stations)} are taken as the two faces.")
    # A set that is all in one face is ordinary, whatever was guessed for its sights without a zenith angle.
    is_mixed = each.in_set(second) & each.in_set(~second)
    if (changed := (second != book.habits[0]) & (is_mixed | ~each.in_set(book.guessed))).any():
        layout.warnings.append(
            f"The geometry puts these sights in another face than the book suggests: {_sights(layout, book, changed)}."
        )
    layout.warnings += _assumptions(layout, book, second, trial.is_placed)


def _sights(layout: Layout, book: Book, marked: PerPointing) -> str:
    ends = zip(layout.ids(book.pointings.station[marked]), layout.ids(book.pointings.target[marked]), strict=True)
    return listing(dict.fromkeys(f"{station} -> {target}" for station, target in ends))


def _assumptions(layout: Layout, book: Book, second: PerPointing, is_placed: np.ndarray) -> list[str]:
    each = book.pointings
    unshown = book.open & (each.zenith_face == 2) & ~book.is_shown
    directions, others = unshown & each.is_direction, unshown & ~each.is_direction
    assumptions = {
        "Without a zenith angle, the face of a direction is guessed from the order of the readings": book.guessed,
        "A direction is taken in face two where its zenith angle is": directions & second,
        "A direction beside a zenith angle in face two is taken as reduced to face one": directions & ~second,
        "An angle or azimuth is taken in face two where its zenith angle is": others & second,
        "An angle or azimuth beside a zenith angle in face two is taken as reduced to face one": others & ~second,
    }
    warnings = []
    for assumption, doubted in assumptions.items():
        if doubted.any() and len(points := assumed_points(layout, each, doubted, doubted is book.guessed, is_placed)):
            remedy = "state each direction's face" if each.is_direction[doubted].all() else "reduce the zenith angles"
            warnings.append(
                f"{assumption}. Nothing checks that for {named_points(layout.ids(points))}, and the other face "
                f"points the opposite way. To be sure, give approximate coordinates or {remedy}."
            )
    return warnings
