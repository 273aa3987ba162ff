"""Least-squares problems that have no points."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jadj._errors import InputError
from jadj._network.covariance import split_covariance
from jadj._problem.problem import Problem, require_float64
from jadj._solver.structure import Pattern, make_structure
from jadj._solver.terms import FunctionTerm
from jadj._tracing import is_traced


def general_problem(
    model: Callable[..., Any],
    start: ArrayLike,
    observed: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    covariance: ArrayLike | None = None,
    conditions: Callable[..., Any] | None = None,
    args: Sequence[Any] = (),
) -> Problem:
    """Pose model(x, *args) ≈ observed, subject to conditions(x, *args) = 0. `solve` puts x in `parameters`.

    Give `sigma` (one for all, or one each) or a full `covariance`. Those, and arrays in `args`,
    can be differentiated and batched. For condition equations alone, let the model be the identity.
    """
    require_float64(start=start, observed=observed)
    start, observed = jnp.atleast_1d(jnp.asarray(start, float)), jnp.atleast_1d(jnp.asarray(observed, float))
    if start.ndim != 1 or observed.ndim != 1 or not start.size or not observed.size:
        raise InputError(f"start and observed must be vectors, not of the shapes {start.shape} and {observed.shape}")
    if (sigma is None) == (covariance is None):
        raise InputError("give either a sigma or a covariance")
    count, correlations = len(observed), list[Any]()
    traced = None
    if is_traced(covariance):
        traced = jnp.asarray(covariance, float)
        if traced.shape != (count, count):
            raise InputError(f"the covariance of {count} observations has the shape {traced.shape}")
        # Which entries are zero is not known, so all observations form one group.
        sigma, correlations = jnp.sqrt(traced.diagonal()), [(range(count), np.eye(count))]
        traced = (traced + traced.T) / 2 / jnp.outer(sigma, sigma)
    elif sigma is None:
        sigma, correlations = split_covariance(covariance, list(range(count)))
    if np.shape(sigma) not in ((), (count,)):
        raise InputError(f"{count} observations need one sigma or {count}, not the shape {np.shape(sigma)}")

    terms = [_term(function, start, tuple(args)) for function in (model, conditions) if function is not None]
    if terms[0].rows != count:
        raise InputError(f"the model returns {terms[0].rows} values for {count} observations")
    rows = np.arange(sum(term.rows for term in terms))
    pattern = Pattern(
        terms=terms,
        term_rows=[rows[:count], rows[count:]][: len(terms)],
        angular=np.zeros(len(rows), bool),
        is_exact=rows >= count,
        correlations=correlations,
        is_unknown=np.ones(len(start), bool),
        point_shape=(0, 0),
        vertex=np.arange(len(start)),
        position=np.zeros((len(start), 0)),
    )
    structure = jax.tree.map(jnp.asarray, make_structure(pattern, "dense", runs_once=False))
    if traced is not None:
        structure = structure._replace(groups=(structure.groups[0]._replace(correlation=traced[None]),))
    return Problem(
        point_ids=(),
        axes="",
        parameter_names=tuple(f"x[{place}]" for place in range(len(start))),
        coordinates=jnp.zeros((0, 0)),
        observed=observed,
        sigma=jnp.broadcast_to(jnp.asarray(sigma, float), (count,)),
        active=jnp.ones(count, bool),
        parameters=start,
        _structure=structure,
    )


def _term(function: Callable[..., Any], start: jax.Array, args: tuple[Any, ...]) -> FunctionTerm:
    return FunctionTerm(function, jax.eval_shape(lambda x: jnp.asarray(function(x, *args)), start).size, args)
