"""Are random determined networks placed rightly, with no starting coordinates?"""

from collections import Counter

import numpy as np
import pandas as pd

import jadj
from experiments.random_networks import MIXES, Survey, random_survey
from experiments.study import Study, new_figure, show
from jadj._toolkit import lay_out, new_search

OUTCOMES = ("right", "mirror", "warned", "refused", "false mirror", "wrong")
# Two minima fit equally well if their sums of squares differ by less than this, times the variance factor if over 1.
EQUAL_FIT = 12.0
# The method was developed on the seeds below this one.
FIRST_SEED = 3000


def outcome(survey: Survey) -> str:
    """One of `OUTCOMES`, when scipy adjusts from jadj's starting coordinates."""
    search = new_search(lay_out(survey.network()))
    try:
        search.run()
    except jadj.SolveError as error:
        if "mirror" not in str(error):
            return "refused"
        return "mirror" if are_mirrors(survey, search.review.solutions()) else "false mirror"
    return judged(survey, adjusted_from(survey, search.coordinates)[0], search.warnings)


def whole_outcome(survey: Survey) -> str:
    """The outcome of `jadj.adjust`, which takes a compilation. A mirror is not checked."""
    try:
        result = jadj.adjust(survey.network())
    except jadj.SolveError as error:
        return "mirror" if "mirror" in str(error) else "refused"
    points = survey.truth.copy()
    points[:, survey.axes] = result.coordinates
    return judged(survey, points, result.warnings)


def judged(survey: Survey, points: np.ndarray, warnings: list[str]) -> str:
    if abs(points - survey.adjusted(survey.truth)[0]).max() < 0.001:
        return "right"
    return "warned" if any("mirror" in warning for warning in warnings) else "wrong"


def adjusted_from(survey: Survey, start: np.ndarray) -> tuple[np.ndarray, float]:
    return survey.adjusted(np.where(np.isin(range(3), survey.axes), start, survey.truth))


def are_mirrors(survey: Survey, solutions: tuple[np.ndarray, ...]) -> bool:
    """Whether scipy takes the two solutions to distinct minima, which fit as well as the true one."""
    if not solutions or np.isnan(np.array(solutions)[..., survey.axes]).any():
        return False
    (one, first), (other, second) = (adjusted_from(survey, solution) for solution in solutions)
    squares = [first, second, survey.adjusted(survey.truth)[1]]
    margin = EQUAL_FIT * max(1, min(squares) / max(survey.freedom, 1))
    return abs(one - other).max() > 0.001 and np.ptp(squares) < margin


if __name__ == "__main__":
    study = Study(__doc__)
    seeds = range(FIRST_SEED, FIRST_SEED + (1 if study.small else 90))
    counts = {}
    for mix in MIXES:
        outcomes = {seed: outcome(random_survey(mix, seed)) for seed in seeds}
        counts[mix] = Counter(outcomes.values())
        others = {seed: each for seed, each in outcomes.items() if each not in OUTCOMES[:2]}
        print(mix, dict(counts[mix]), others or "", flush=True)
    table = pd.DataFrame([[each[name] for name in OUTCOMES] for each in counts.values()], MIXES, OUTCOMES)
    show("Networks by outcome", pd.concat([table, table.sum().to_frame("all").T]))
    figure, axes = new_figure()
    table.rename(lambda mix: mix[:24]).plot.barh(stacked=True, ax=axes, fontsize=6, xlabel="networks")
    study.save(figure, "starting_coordinates")
    whole = Counter(whole_outcome(random_survey(mix, FIRST_SEED)) for mix in (MIXES[:1] if study.small else MIXES))
    print("\nThe first network of each mix, through jadj.adjust:", dict(whole))
