"""A made-up fit in Casal2's formats, from a plain implementation of its equations.

`python tests/support/made_up_casal2.py` rewrites the starter's copy.
"""

import numpy as np

from helpers import ROOT, write

AGES, YEARS = np.arange(1, 31), np.arange(1996, 2026)
STANDARDISED = (YEARS >= 1998) & (YEARS <= 2018)
GROWTH = {"male": (130, 0.09), "female": (165, 0.065)}
CATCH = {
    "trawl": np.round(np.interp(YEARS, [1996, 2002, 2012, 2025], [900, 1500, 300, 200])),
    "longline": np.round(np.interp(YEARS, [1996, 2002, 2012, 2025], [0, 900, 1700, 1400])),
}
_RANDOM = np.random.default_rng(7)
BEST = {
    "b0": 48213.5,
    "a50": 8.6,
    "multipliers": np.where(STANDARDISED, np.exp(0.5 * _RANDOM.normal(size=30)), 1).round(4),
}
Q = {"cpue": 4.2e-5, "survey": 0.35}
NOISE = {name: _RANDOM.normal(size=30) for name in Q}
OBSERVED_IN = {"cpue": YEARS >= 2004, "survey": (YEARS >= 2005) & (YEARS % 2 == 1)}
CV = {"cpue": (0.12, 0.15), "survey": (0.25, 0.0)}  # of sampling, and of the process
RELEASES = dict.fromkeys(range(2015, 2026), 1500)


def logistic(a50, ato95):
    return 1 / (1 + 19 ** ((a50 - AGES) / ato95))


def dome(mu, left, right):
    return 2.0 ** -(((AGES - mu) / np.where(mu > AGES, left, right)) ** 2)


def mass(growth_so_far):
    lengths = [linf * (1 - np.exp(-k * (AGES + growth_so_far + 1))) for linf, k in GROWTH.values()]
    return 2.5e-8 * np.array(lengths) ** 2.8 * (1 + 0.1**2) ** (2.8 * 1.8 / 2)


def one_year(n, recruits, trawl, longline, a50):
    """Summer: recruit, and both fleets fish. Winter: spawn. Then age."""
    n = n.copy()
    n[:, 0] += recruits / 2
    half, before = np.exp(-0.14 * 0.6 / 2), n.copy()
    curves = dome(5, 1.5, 4), logistic(a50, 3)
    rates = [
        c / (n * half * s * mass(0)).sum() if c else 0
        for c, s in zip((trawl, longline), curves, strict=True)
    ]
    n = n * half**2 * (1 - rates[0] * curves[0] - rates[1] * curves[1])
    cpue = ((before + n) / 2 * curves[1] * mass(0)).sum()
    before, n = n, n * np.exp(-0.14 * 0.4)
    spawning = ((before + n) / 2 * np.array([logistic(10, 4), logistic(13, 5)]) * mass(0.5)).sum()
    survey = ((0.75 * before + 0.25 * n) * dome(4, 1, 3)).sum()
    older = np.column_stack([[0, 0], n[:, :-1]])
    older[:, -1] += n[:, -1]
    return older, {"ssb": spawning, "cpue": cpue, "survey": survey}


def simulate(b0, a50, multipliers, later_catches=()):
    """Series by year, and R0. `later_catches` are pairs for the years after the fit."""
    n = np.zeros((2, len(AGES)))
    for _ in range(400):
        n, unfished = one_year(n, 1, 0, 0, a50)
    r0 = b0 / unfished["ssb"]
    strengths = np.where(STANDARDISED, multipliers / multipliers[STANDARDISED].mean(), multipliers)
    n, spawning, rows = n * r0, b0, []
    catches = [*zip(CATCH["trawl"], CATCH["longline"], strict=True), *later_catches]
    for strength, catch in zip([*strengths, *[1] * len(later_catches)], catches, strict=True):
        s = spawning / b0
        recruits = r0 * strength * s / (1 - (5 * 0.75 - 1) / (4 * 0.75) * (1 - s))
        n, row = one_year(n, recruits, *catch, a50)
        rows.append(row | {"recruits": recruits, "parents": spawning})
        spawning = row["ssb"]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} | {"r0": r0}


def words(values):
    return " ".join(f"{value:.6g}" for value in np.ravel(values))


def index_rows(name):
    expected, kept = Q[name] * simulate(**BEST)[name], OBSERVED_IN[name]
    sd = np.sqrt(np.log(1 + np.hypot(*CV[name]) ** 2))
    observed = [float(f"{x:.4g}") for x in expected * np.exp(sd * NOISE[name] - sd**2 / 2)]
    return np.column_stack([YEARS, observed, [CV[name][0]] * len(YEARS)])[kept]


def lines(rows):
    return "\n".join(map(words, rows))


def configuration():
    growth = "\n".join(
        f"@age_length {sex}_growth\ntype von_bertalanffy\nlinf {linf}\nk {k}\nt0 -1\ncv_first 0.1\n"
        "time_step_proportions 0 0.5\nlength_weight weight\n"
        for sex, (linf, k) in GROWTH.items()
    )
    return f"""\
# A made-up toothfish stock, written in Casal2's format as an example. It is not a real fit.
@model
start_year 1996
final_year 2025
min_age 1
max_age 30
age_plus true
base_weight_units tonnes
initialisation_phases unfished
time_steps summer winter

@initialisation_phase unfished
type derived

@categories
format sex.tag
names male.untagged female.untagged male.tagged female.tagged
age_lengths male_growth female_growth male_growth female_growth

@time_step summer
processes recruits deaths tagging

@time_step winter
processes deaths shedding ageing

@process recruits
type recruitment_beverton_holt
categories tag=untagged
proportions 0.5 0.5
b0 60000
steepness 0.75
ssb SSB
recruitment_multipliers 1*30
standardise_years 1998:2018

@process ageing
type ageing
categories *

@process deaths
type mortality_instantaneous
categories *
m 0.14
relative_m_by_age one
time_step_proportions 0.6 0.4
table catches
year trawl longline
{lines(np.column_stack([YEARS, *CATCH.values()]))}
end_table
table method
method category selectivity u_max time_step penalty
trawl * trawl_curve 0.8 summer none
longline * longline_curve 0.8 summer none
end_table

@process tagging
type tag_by_length
from male.untagged+female.untagged
to male.tagged female.tagged
selectivities longline_curve
initial_mortality 0.1
years 2015:2025
table numbers
{lines([(year, n / 3, 2 * n / 3) for year, n in RELEASES.items()])}
end_table

@process shedding
type tag_loss
categories tag=tagged
tag_loss_rate 0.01
tag_loss_type single
selectivities one
year 2015

@derived_quantity SSB
type biomass
time_step winter
categories tag=untagged
selectivities male_maturity female_maturity
time_step_proportion 0.5
time_step_proportion_method weighted_sum

{growth}
@length_weight weight
type basic
units tonnes
a 2.5e-8
b 2.8

@selectivity one
type constant
c 1

@selectivity male_maturity
type logistic
a50 10
ato95 4

@selectivity female_maturity
type logistic
a50 13
ato95 5

@selectivity trawl_curve
type double_normal
mu 5
sigma_l 1.5
sigma_r 4

@selectivity longline_curve
type logistic
a50 7
ato95 3

@selectivity survey_curve
type double_normal
mu 4
sigma_l 1
sigma_r 3

@catchability cpue_q
type nuisance

@catchability survey_q
type free
q 0.5

@observation cpue
type biomass
time_step summer
time_step_proportion 0.5
categories male.untagged+female.untagged
selectivities longline_curve
catchability cpue_q
likelihood lognormal
process_error {CV["cpue"][1]}
years 2004:2025
table obs
{lines(index_rows("cpue"))}
end_table

@observation survey
type abundance
time_step winter
time_step_proportion 0.25
categories male.untagged+female.untagged
selectivities survey_curve
catchability survey_q
likelihood lognormal
years {words(YEARS[OBSERVED_IN["survey"]])}
table obs
{lines(index_rows("survey"))}
end_table

@mcmc chain
length 600
keep 10
burn_in 200
"""


def parameter_names():
    years = (f"process[recruits].recruitment_multipliers{{{y}}}" for y in YEARS[STANDARDISED])
    return " ".join(
        ["process[recruits].b0 selectivity[longline_curve].a50 catchability[survey_q].q", *years]
    )


def parameter_row(fit):
    return words([fit["b0"], fit["a50"], Q["survey"], *fit["multipliers"][STANDARDISED]])


def reports(fit=BEST):
    run = simulate(**fit)
    catches = "\n".join(f"actual_catch[{name}]: {words(catch)}" for name, catch in CATCH.items())
    observations = "".join(
        f"*observation[{name}]\nobservation_type: {kind}\nValues {{dataframe}}\n"
        f"year observed error_value expected\n"
        f"{lines(np.column_stack([index_rows(name), Q[name] * run[name][OBSERVED_IN[name]]]))}\n*end\n\n"
        for name, kind in (("cpue", "biomass"), ("survey", "abundance"))
    )
    return f"""\
*estimate_value[summary]
values {{dataframe}}
{parameter_names()}
{parameter_row(fit)}
*end

*derived_quantity[SSB]
values {{vector}}
{lines(np.column_stack([YEARS, run["ssb"]]))}
*end

*catchability[__cpue_q__]
q: {Q["cpue"]}
*end

{observations}*process[deaths]
label: deaths
type: mortality_instantaneous
m: 0.14 0.14 0.14 0.14
year: {words(YEARS)}
{catches}
*end

*process[recruits]
label: recruits
type: recruitment_beverton_holt
b0: {fit["b0"]:.6g}
r0: {run["r0"]:.6g}
steepness: 0.75
ssb_offset: 1
recruitment_multipliers: {words(fit["multipliers"])}
recruits: {words(run["recruits"])}
recruit_event_SSB: {words(run["parents"])}
*end
"""


def output(*fits):
    return "Casal2\nVersion: v22.09 (made-up output, as an example)\n\n" + "\n".join(
        map(reports, fits or [BEST])
    )


def chain(rows=61):
    """Parameter sets. The start and the 20 of burn-in have a B0 that would show."""
    random = np.random.default_rng(3)
    return [
        {
            "b0": float(f"{BEST['b0'] * np.exp(0.1 * random.normal()) * (1 if n > 20 else 5):.6g}"),
            "a50": round(BEST["a50"] + 0.3 * random.normal(), 3),
            "multipliers": (
                BEST["multipliers"] * np.exp(0.2 * random.normal(size=30) * STANDARDISED)
            ).round(4),
        }
        for n in range(rows)
    ]


def samples(rows=61):
    return "\n".join(
        ["*mcmc_sample[samples]", parameter_names(), *map(parameter_row, chain(rows)), ""]
    )


def write_fit(folder):
    return write(folder / "config.csl2", configuration()), write(folder / "estimate.log", output())


if __name__ == "__main__":
    write_fit(ROOT / "mse" / "starter" / "my_fit")
