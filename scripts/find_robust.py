"""Find ROBUST for runs/robust.toml, and measure what each kind of data adds to it.

Run it with `scripts/python scripts/find_robust.py`. It takes about twenty minutes on two cores.
"""

import tomllib
from pathlib import Path

from joblib import Parallel, delayed

import mse

STUDY = Path(__file__).parents[1] / "runs" / "robust.toml"
ROUGH_REPLICATES, FINE_REPLICATES = 500, 3000
# The second search refines the first's result, with a margin wide enough to hold on any seed.
FINE_SEARCH = {"generations": 1, "population": 5, "refinements": 150, "margin": 4.5}
# The search starts from a rough first guess, never from the answer that the study file holds.
START = {"t": 0.35, "t_rate": 0.06, "t_years": 20, "lambda": 0.3, "pull": 0.1, "pull_tac": 543}
START |= {
    "slope_gain": 1.0,
    "slope_years": 5,
    "years": 3,
    "length_gain": 0,
    "tag_gain": 0,
    "tag_target": 30,
}
LENGTH, TAGS = {"length_gain": [0, 5]}, {"tag_gain": [0, 0.2]}
VARIANTS = {
    "CPUE and mean length": LENGTH,
    "CPUE alone": {},
    "CPUE and tags": TAGS,
    "CPUE, mean length and tags": LENGTH | TAGS,  # this one is ROBUST; its tag gain comes out as 0
    "The same, but more recaptures raise the TAC": LENGTH | {"tag_gain": [-0.2, 0]},
}


def search(name: str) -> str:
    study = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    study["procedures"]["ROBUST"] |= START | {"length_gain": 3 * ("length_gain" in VARIANTS[name])}
    del study["search"]["parameters"]["length_gain"]
    study["search"]["parameters"] |= VARIANTS[name]
    # Catch is what is maximised, so a floor on it would only hide how far a variant falls short.
    study["objectives"] = [o for o in study["objectives"] if o["statistic"] != "mean_tac_20"]
    (rough,) = mse.load_study(study, replicates=ROUGH_REPLICATES).search(jobs=1)

    study["procedures"]["ROBUST"] |= rough.parameters
    study["search"] |= FINE_SEARCH
    (found,) = mse.load_study(study, replicates=FINE_REPLICATES, seed=2).search(jobs=1)
    verdict = "meets" if found.confirmed else "MISSES"
    return (
        f"{name}: {found.goal:.0f} t on fresh seeds; {verdict} the objectives\n  {found.parameters}"
    )


if __name__ == "__main__":
    for line in Parallel(-1, return_as="generator")(map(delayed(search), VARIANTS)):
        print(line, flush=True)
