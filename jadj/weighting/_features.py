"""What a stochastic model may know of each observation, and the groups that share a variance factor."""

import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Int

from jadj import InputError, Problem
from jadj._toolkit import PRIOR, Layout, ground, identify, listing

Features = Mapping[str, np.ndarray]
Groups = tuple[tuple[str, ...], Int[np.ndarray, " rows"]]


def feature_columns(layouts: Sequence[Layout], problems: Sequence[Problem]) -> Features:
    """Of these networks' rows, one after another. Numbers are NaN where absent; text is "" there."""
    columns, observations = {}, [each for layout in layouts for each in layout.observations]
    for name in dict.fromkeys(name for each in observations for name in each.features or ()):
        values = [(each.features or {}).get(name) for each in observations]
        is_number = all(value is None or isinstance(value, numbers.Real) for value in values)
        columns[name] = (
            np.array(values, float) if is_number else np.array(["" if v is None else str(v) for v in values])
        )
    return columns | {
        "kind": np.concatenate([identify(layout)["kind"].astype(str) for layout in layouts]),
        "sigma": np.concatenate([layout.sigma for layout in layouts]),
        "length": np.concatenate([ground.line_lengths(*each) for each in zip(problems, layouts, strict=True)]),
    }


def feature_named(name: str, columns: Features) -> str:
    """A table's titles become features in lower case, and may be asked for as they were written."""
    alike = (own for own in columns if _letters(own) == _letters(name))
    return name if name in columns else next(alike, name)


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, str(name).casefold()))


def is_modelled(columns: Features) -> Bool[np.ndarray, " rows"]:
    """All but constraints, and the rows that hold the sigmas of shared errors."""
    return (columns["sigma"] > 0) & (columns["kind"] != PRIOR)


def rows_of(columns: Features, kinds: tuple[str, ...]) -> Int[np.ndarray, " rows"]:
    """Those that a model of these kinds is for. With no kind, it is for all."""
    return np.flatnonzero(np.isin(columns["kind"], kinds) & (columns["sigma"] > 0) if kinds else is_modelled(columns))


def groups_of(columns: Features, by: str, rows: np.ndarray) -> Groups:
    """The labels of a feature in sorted order, and each row's place among them."""
    if (by := feature_named(by, columns)) not in columns:
        raise InputError(f"no observation has the feature {by!r}; there are {listing(columns, 20)}")
    values, codes = np.unique(columns[by][rows], return_inverse=True)
    labels = [(f"{value:g}" if values.dtype == float else str(value)) or "none" for value in values]
    return tuple(labels if len(set(labels)) == len(labels) else map(repr, values.tolist())), codes


def joined_by_correlation(groups: Groups, rows: np.ndarray, correlated_rows: Iterable[Iterable[int]]) -> Groups:
    """Groups that are correlated, such as the components of vectors, become one. Those come last."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    labels, codes = groups
    code_of, links = dict(zip(rows.tolist(), codes.tolist(), strict=True)), []
    for correlated in correlated_rows:
        own = [code_of[row] for row in correlated if row in code_of]
        links += [(own[0], code) for code in own]
    if not links:
        return groups
    graph = coo_array((np.ones(len(links)), tuple(np.array(links).T)), shape=(len(labels),) * 2)
    joint = connected_components(graph, directed=False)[1]
    order = np.argsort(np.bincount(joint) > 1, kind="stable")
    names = np.array(labels)
    return tuple(" + ".join(names[joint == each]) for each in order), np.argsort(order)[joint][codes]
