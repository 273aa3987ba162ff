"""Fits sigma = k · L^(alpha/2) to a table of levelling runs: as it stands, and screened for blunders."""

from collections import defaultdict

import numpy as np

import jadj
from experiments.study import Study, new_figure, show
from jadj import weighting
from jadj._toolkit import Observation

SIGNIFICANCE = 1e-4


def of_runs(runs: list[Observation]) -> jadj.Network:
    network = jadj.Network()
    for run in runs:
        network.new_points(*run.points)
        network.height_difference(*run.points, run.value, run.sigma, features=run.features)
    return network.as_free()


def screened(raw: weighting.Fit) -> tuple[weighting.Fit, np.ndarray]:
    """Snoop with the fitted sigmas, and fit again without what was rejected, until nothing more is."""
    found, kept = raw, np.arange(len(raw.sigma))
    while len(rejected := weighting.robust(found.network, significance=SIGNIFICANCE).table.index):
        kept = np.delete(kept, rejected)
        found = weighting.fit(of_runs([raw.network.observations[row] for row in kept]), found.model)
    return found, np.setdiff1d(np.arange(len(raw.sigma)), kept)


def summary(found: weighting.Fit) -> dict[str, float]:
    k, alpha = found.parameters.loc["k"], found.parameters.loc["alpha"]
    figures = {
        "k (mm)": 1e3 * k.value,
        "k error": 1e3 * k.standard_error,
        "alpha": alpha.value,
        "alpha error": alpha.standard_error,
    }
    return {"runs": len(found.sigma), "freedom": found.degrees_of_freedom, **figures}


def describe_section(runs: list[Observation]) -> str:
    """Runs that agree within each year but not between years show a benchmark that moved, not poor levelling."""
    by_year = defaultdict(list)
    for run in runs:
        by_year[str((run.features or {}).get("date", ""))[:4]].append(
            run.value * (1 if run.points == runs[0].points else -1)
        )
    within, overall = max(map(np.ptp, by_year.values())), np.ptp(np.concatenate(list(by_year.values())))
    line = f"  {' - '.join(runs[0].points)}: its {len(runs)} runs differ by {1e3 * overall:.1f} mm"
    if overall > 5 * within:
        return (
            f"{line}, but by {1e3 * within:.1f} mm within each of {', '.join(sorted(by_year))}: a mark may have moved"
        )
    return line


if __name__ == "__main__":
    study = Study(__doc__, takes_file=True)
    by_method = defaultdict(list)
    for run in jadj.read(study.options.file).observations:
        by_method[(run.features or {}).get("method", "all runs")].append(run)
    figure, panels = new_figure(len(by_method), squeeze=False, sharey=True)
    for (method, runs), axes in zip(by_method.items(), panels[0], strict=True):
        raw = weighting.fit(of_runs(runs), weighting.PowerLaw())
        clean, rejected = screened(raw)
        show(f"== {method}", [{"data": "raw", **summary(raw)}, {"data": "screened", **summary(clean)}])
        table = jadj.adjust(raw.network).observations
        # A residual over the root of its redundancy scatters as its run does.
        size = table.residual.abs() / np.sqrt(table.redundancy.where(table.redundancy > 1e-6))
        worst = size.iloc[rejected].nlargest(12)
        print(
            f"Screening rejects {len(rejected)} of {len(runs)} runs, "
            f"and k changes by a factor of {float(clean.model.k / raw.model.k):.3g}.\n"
            "The likelihood takes every error as normal, so a few gross ones set k,\n"
            "and the lengths they fall on set alpha."
        )
        for ends in dict.fromkeys(frozenset(runs[row].points) for row in worst.index):
            print(describe_section([run for run in runs if set(run.points) == ends]))
        km = np.array([run.features["length"] for run in runs]) / 1000
        axes.loglog(km, 1e3 * size.clip(lower=1e-6), ".", color="0.7", markersize=3)
        axes.loglog(km[rejected], 1e3 * size.iloc[rejected], "x", color="C3", label="rejected")
        for name, found in (("raw", raw), ("screened", clean)):
            ends = np.array([km.min(), km.max()])
            axes.loglog(ends, 1e3 * found.model({"length": 1000 * ends}), label=f"sigma, {name}")
        axes.set(title=method, xlabel="Length (km)")
    panels[0, 0].set_ylabel("|Residual| / √redundancy (mm)")
    panels[0, 0].legend(fontsize=8)
    study.save(figure, "fit_levelling_weights")
