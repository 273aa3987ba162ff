"""Solves a stack of variants, each by the quickest method that is sure of its answer."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Int

from jadj import Precision, Problem, Solution, Status, solve
from jadj._toolkit import (
    Anatomy,
    covariances_at,
    family,
    ground,
    jit_from_host,
    jit_once,
    local_devices,
    nameless,
    report,
    single_threaded_blas,
    solve_from,
)
from jadj.simulation._streaming import in_streams, streams_for

# Variants times observations, from which a shared factorisation repays its compilation.
_WORTH_SHARING = 20_000
# Up to so many variants do not repay the compilation of a further program.
_FEW = 64
# Values in one array of a chunk: with a shared factorisation, and with one for each variant.
_SHARED_CHUNK, _OWN_CHUNK, _LARGEST_ARRAY = 12_000, 170_000, 4_000_000
_ACCELERATOR_FACTOR, _CHUNKS_PER_CALL = 300, 8

# In a frame, a variant with so many times the base's largest variance may have lost its datum.
_WEAKER = 4.0

_Rows = Int[np.ndarray, " variants"]
Stack = dict[str, Any]


def solve_stack(problem: Problem, stack: Stack, covariances: bool, device: Any) -> Stack:
    """The figures of all variants. `shift` is from the unchanged problem's solution."""
    job = _Job(nameless(problem), stack, covariances, local_devices(device))
    with single_threaded_blas():
        if job.count * len(problem.sigma) >= _WORTH_SHARING and "coordinates" not in stack:
            job.share_factorisation()
        keeps_geometry = job.base.converged and not stack.keys() & {"coordinates", "held"}
        if len(job.unsolved) > _FEW and keeps_geometry and not Anatomy(problem).is_free:
            job.factorise_each(from_base=True)
        if len(job.unsolved) <= _FEW < job.count:
            job.solve_in_turn()
        else:
            job.factorise_each(from_base=False)
    moves = ground.vectors(problem, job.figures["coordinates"] - np.asarray(job.base.coordinates))
    shift = np.sqrt(np.einsum("vpa,vpa->vp", moves, moves).max(1, initial=0))
    if ground.is_curved(problem) and stack.keys() & {"active", "held"}:
        job.fail_those_that_curvature_holds(shift)
    return job.figures | {"shift": shift if job.base.converged else shift * np.nan}


class _Job:
    def __init__(self, problem: Problem, stack: Stack, covariances: bool, devices: list[Any]) -> None:
        self.problem, self.stack, self.covariances, self.devices = problem, stack, covariances, devices
        self.base, self.count = solve(problem), len(next(iter(stack.values())))
        points, dim = problem.coordinates.shape
        self.figures: Stack = {
            "status": np.full(self.count, Status.ITERATION_LIMIT, np.int32),
            "freedom": np.zeros(self.count, int),
            "squares": np.zeros(self.count),
            "coordinates": np.zeros((self.count, points, dim)),
            "parameters": np.zeros((self.count, len(problem.parameters))),
            "residuals": np.zeros((self.count, len(problem.sigma))),
            **({"covariances": np.zeros((self.count, points, dim, dim))} if covariances else {}),
        }

    @property
    def unsolved(self) -> _Rows:
        return np.flatnonzero(self.figures["status"] != Status.CONVERGED)

    def share_factorisation(self) -> None:
        if (found := family(self.problem, self.base, self.stack, self.covariances)) is None:
            return
        shared, departures = found
        settled: Bool[np.ndarray, " variants"] = np.zeros(self.count, bool)
        has_covariances, is_first = settled.copy(), True
        rank = departures.arrays["tightened"].shape[1] + departures.arrays["loosened"].shape[1]
        entries = len(self.problem.sigma) * max(rank, 1)
        # Narrow chunks waste the vector units, which only a lack of memory excuses.
        width = self._width(_SHARED_CHUNK, entries, least=int(np.clip(_LARGEST_ARRAY // entries, 1, 16)))
        inputs = self.stack | departures.arrays
        for rows, figures in self._run(_solve_shared, shared, inputs, np.flatnonzero(departures.near), width):
            self._keep(rows, figures)
            settled[rows], has_covariances[rows] = figures["settled"], figures.get("straight", False)
            # Each call has a fair sample of the stack, so the rest would fare no better.
            if is_first and settled[rows].mean() < 0.1:
                break
            is_first = False
        self.figures["status"][settled] = Status.CONVERGED
        self.figures["freedom"][:] = int(shared.freedom) + departures.extra_freedom
        if self.covariances and self.problem.coordinates.size:
            inputs = self.stack | {name: self.figures[name] for name in ("coordinates", "parameters")}
            bent = np.flatnonzero(settled & ~has_covariances)
            for rows, figures in self._run(_own_covariances, self.problem, inputs, bent, self._own_width):
                self._keep(rows, figures)

    def factorise_each(self, from_base: bool) -> None:
        """Once, at the base solution; or in every round of the full solver."""
        program = functools.partial(_solve_each, from_base=from_base, covariances=self.covariances)
        for rows, figures in self._run(program, (self.problem, self.base), self.stack, self.unsolved, self._own_width):
            self._keep(rows, figures)

    def solve_in_turn(self) -> None:
        """With the program that solved the base."""
        for row in self.unsolved:
            solution = solve(self.problem.replace(**{name: values[row] for name, values in self.stack.items()}))
            self._keep(row, _figures(solution, self.covariances and bool(solution.converged)))

    def fail_those_that_curvature_holds(self, shift: np.ndarray) -> None:
        """Such a variant has lost a part of its datum. It is far weaker than the base, so only those are examined."""
        is_suspect = self.figures["status"] == Status.CONVERGED
        if self.base.converged and "held" not in self.stack:
            largest = np.asarray(self.base.point_covariances()).max(initial=0)
            found = self.figures["covariances"].max((1, 2, 3)) if self.covariances else shift**2
            is_suspect &= found > _WEAKER * largest
        inputs = {name: self.stack[name] for name in self.stack.keys() & {"active", "held"}}
        suspects, level = np.flatnonzero(is_suspect), ground.levelled(self.problem)
        for rows, figures in self._run(_determined, level, inputs, suspects, self._own_width):
            self.figures["status"][rows[~figures["determined"]]] = Status.SINGULAR

    @property
    def _own_width(self) -> int:
        return self._width(_OWN_CHUNK, Anatomy(self.problem).factor_size + 8 * len(self.problem.sigma), least=1)

    def _width(self, chunk: int, entries: int, least: int) -> int:
        width = chunk * (1 if self.devices[0].platform == "cpu" else _ACCELERATOR_FACTOR) // entries
        return min(max(width // 16 * 16 or width, least), 1024, 1 << (self.count - 1).bit_length())

    def _keep(self, rows: Any, figures: Stack) -> None:
        for name in figures.keys() & self.figures.keys():
            self.figures[name][rows] = figures[name]

    def _run(
        self, program: Callable[..., Stack], common: Any, inputs: Stack, rows: _Rows, width: int
    ) -> Iterator[tuple[_Rows, Stack]]:
        """Call `program(common, chunks of the inputs)` on these rows, over threads and devices."""
        if not len(rows):
            return
        streams = max(len(self.devices), streams_for(self.devices))
        chunks = int(np.clip(self.count // (width * 8 * streams), 1, _CHUNKS_PER_CALL))
        calls, copies = -(-len(rows) // (chunks * width)), [jax.device_put(common, each) for each in self.devices]

        def call(number: int) -> tuple[_Rows, Stack]:
            own = rows[number::calls]
            part = {name: values[np.resize(own, (chunks, width))] for name, values in inputs.items()}
            found = jax.device_get(program(copies[number % len(copies)], part))
            return own, {
                name: each.reshape(chunks * width, *each.shape[2:])[: len(own)] for name, each in found.items()
            }

        for number, result in enumerate(in_streams(call, iter(range(calls)), streams), 1):
            report(f"{len(rows) * number // calls:,} of {len(rows):,} variants")
            yield result


def _figures(solution: Solution, covariances: bool) -> dict[str, Array]:
    return {
        "status": solution.status,
        "freedom": solution.degrees_of_freedom,
        "squares": solution.weighted_sum_of_squares,
        "coordinates": solution.coordinates,
        "residuals": solution.residuals,
        **({"covariances": solution.point_covariances()} if covariances else {}),
    }


@jit_from_host
def _solve_shared(shared: Any, chunks: Stack) -> Stack:
    return jax.lax.map(shared.solve, chunks)


@jit_once
def _determined(problem: Problem, chunks: Stack) -> Stack:
    return jax.lax.map(jax.vmap(lambda arrays: {"determined": Precision(problem.replace(**arrays)).determined}), chunks)


@jit_from_host
def _own_covariances(problem: Problem, chunks: Stack) -> Stack:
    def of_one(arrays: Stack) -> Stack:
        variant = problem.replace(**{name: arrays[name] for name in arrays.keys() & {"sigma", "active", "held"}})
        return {"covariances": covariances_at(variant, arrays["coordinates"], arrays["parameters"])}

    return jax.lax.map(jax.vmap(of_one), chunks)


@functools.partial(jit_from_host, static_argnames=("from_base", "covariances"))
def _solve_each(common: tuple[Problem, Solution], chunks: Stack, from_base: bool, covariances: bool) -> Stack:
    problem, base = common

    def solve_one(arrays: Stack) -> Stack:
        variant = problem.replace(**arrays)
        return _figures(solve_from(variant, base) if from_base else solve(variant), covariances)

    return jax.lax.map(jax.vmap(solve_one), chunks)
