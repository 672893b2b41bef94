"""Made-up reports in Stock Synthesis's layout, from a plain implementation of its equations."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

from helpers import write

AGES, LENGTHS = np.arange(9), np.arange(15.0, 100, 10)
FIRST, LAST, END = 2001, 2012, 2014
YEARS = range(FIRST, END + 1)
R0, SIGMA = 5000.0, 0.5
FLEETS = "TRAWL", "ANGLERS", "SURVEY"
MASS = 1e-5 * LENGTHS**3
CATCHES = [f"{fate}({unit})" for unit in "BN" for fate in ("sel", "dead", "retain")]


def words(*values):
    return " ".join(
        v if isinstance(v, str) else " ".join(f"{x:.6g}" for x in np.ravel(v)) for v in values
    )


@dataclass(frozen=True)
class Model:
    """Numbers are by (area, sex, age). The trawl discards small fish; anglers' catch is counted."""

    areas: int = 1
    durations: tuple = (1.0,)
    pope: bool = False
    spawn_time: float = 0.0
    settle_age: int = 0
    function: int = 3
    steepness: float = 0.7
    age_retention: bool = False
    bycatch: bool = False  # the anglers land nothing
    eggs: float = 1.0  # for each kg
    newborn_output: float = 0.0
    newborn_selected: float = 0.0  # goes with `spawn_time`: they die, but are in no catch
    natural: float = 0.25
    seed: int = 1

    def key(self, season, sex):
        """(length, age) in mid-season."""
        age = AGES + sum(self.durations[:season]) + self.durations[season] / 2
        mean = (90, 75)[sex] * (1 - np.exp(-0.3 * (age + 0.8)))
        edges = np.array([-np.inf, *(LENGTHS[1:] - 5), np.inf])[:, None]
        return np.diff(norm.cdf(edges, mean, 0.12 * mean), axis=0)

    def at_length(self, fleet, year):
        selected = 1 / (
            1 + np.exp(((45, 55, 30)[fleet] + 6 * (year > 2006) * (fleet == 0) - LENGTHS) / 6)
        )
        kept = (
            1 / (1 + np.exp((50 - LENGTHS) / 4))
            if fleet == 0
            else np.full(len(LENGTHS), 1.0 - (self.bycatch and fleet == 1))
        )
        return selected, selected * kept, selected * (kept + 0.4 * (1 - kept))

    def at_age(self):
        """Selectivity and retention."""
        return np.maximum(np.minimum(AGES, 2) / 2, self.newborn_selected), np.where(
            AGES < 3, 0.6, 1
        ) if self.age_retention else np.ones(9)

    def vectors(self, fleet, year, season):
        """The six catches of one exposed fish, each (sex, age)."""
        selected, kept, dead = self.at_length(fleet, year)
        by_age, retained = self.at_age()
        retained = retained if fleet == 0 else 1
        fates = (selected, 1), (dead, retained + 0.5 * (1 - retained)), (kept, retained)
        return [
            np.array([(curve * worth) @ self.key(season, sex) * by_age * share for sex in (0, 1)])
            for worth in (MASS, 1)
            for curve, share in fates
        ]

    @cached_property
    def all_vectors(self):
        keys = product(range(3), (FIRST, END), range(len(self.durations)))
        return {(f, y > 2006, s): self.vectors(f, y, s) for f, y, s in keys}

    @cached_property
    def fecundity(self):
        return self.eggs * (MASS @ self.key(0, 0)) * np.clip(
            (AGES - 1) / 3, 0, 1
        ) + self.newborn_output * (AGES == 0)

    @property
    def m(self):
        return self.natural * np.array([[1], [1.2]]) * (1 + 1 / (1 + AGES))

    @property
    def shares(self):
        return np.array([[1.0], [0.7, 0.3]][self.areas - 1])[:, None] / 2 * np.ones(2)

    def area_of(self, fleet):
        return (fleet == 1) * (self.areas - 1)

    def moving(self):
        return np.array([0.2 * (AGES > 1), 0.05 * (AGES > 0)])

    def curve(self, b):
        h, b = self.steepness, (b + 0.1) / self.b0
        capped = min(b, 1)
        return (
            R0
            * {
                2: b * np.exp(h * (1 - b)),
                3: 4 * h * b / (1 - h + (5 * h - 1) * b),
                4: 1,
                6: 4 * h * capped / (1 - h + (5 * h - 1) * capped),
                7: b * np.exp(h * np.log(self.b0 / R0) * (1 - b**1.5)),
                9: capped * np.exp(np.log(5 * h) * ((1 - capped) / 0.8) ** 1.5),
            }[self.function]
        )

    def one_year(self, n, year, f, recruits_of, newborn=0.0):
        """`recruits_of` takes the year's spawning output, in which `newborn` fish count too."""
        n, seasons = n.copy(), []
        for season, d in enumerate(self.durations):
            vectors = [self.all_vectors[fleet, year > 2006, season] for fleet in range(3)]
            x = np.zeros_like(n)
            for fleet in (0, 1):
                x[self.area_of(fleet)] += f[fleet] * vectors[fleet][4]
            z = self.m - np.log(1 - x) / d if self.pope else self.m + x
            if season == 0:
                spawning = (n * np.exp(-z * self.spawn_time))[:, 0].sum(axis=0) @ self.fecundity
                spawning += newborn / 2 * self.fecundity[0]
                n[:, :, self.settle_age] += (recruits := recruits_of(spawning)) * self.shares
            exposed = n * np.exp(-self.m * d / 2) if self.pope else n * (1 - np.exp(-z * d)) / z
            is_counted = (AGES > 0) | (season > 0) | (not self.newborn_selected)
            exposed = exposed * is_counted
            catches = [
                [f[k] * (v * exposed[self.area_of(k)]).sum() for v in vectors[k]] for k in (0, 1)
            ]
            seen = (
                (exposed[0] * vectors[0][2]).sum(),
                (n * is_counted * np.exp(-z * d * 0.3) * vectors[2][5])[0].sum(),
            )
            seasons.append({"n": n, "catches": catches, "seen": seen})
            n = n * np.exp(-z * d)
            if season == len(self.durations) - 1:
                n = np.concatenate(
                    [0 * n[..., :1], n[..., :-2], n[..., -2:-1] + n[..., -1:]], axis=-1
                )
            if self.areas == 2:
                moved = n * self.moving()[:, None]
                n = n - moved + moved[::-1]
        return n, {"spawning": spawning, "recruits": recruits, "seasons": seasons, "f": f}

    def per_recruit(self, f, year=END):
        n = np.zeros((self.areas, 2, len(AGES)))
        for _ in range(110):
            n, row = self.one_year(n, year, f, lambda _: 1.0, 1.0)
        return n, row

    @cached_property
    def b0(self):
        return R0 * self.per_recruit((0, 0))[1]["spawning"]

    def equilibrium(self, multiple):
        """Dead catch, spawning output and the spawning ratio, with F in the ratio 2 to 1."""
        row = self.per_recruit((2 * multiple, 0.05 if self.bycatch else multiple))[1]
        s = row["spawning"]
        b = brentq(lambda b: s * self.curve(b - 0.1) - b, 1e-6, 2 * self.b0)
        dead = sum(catch[1] for season in row["seasons"] for catch in season["catches"])
        return dead * b / s, b, s * R0 / self.b0

    def true_msy(self):
        peak = minimize_scalar(
            lambda m: -self.equilibrium(m)[0], bounds=(0.02, 0.3), options={"xatol": 1e-5}
        )
        return self.equilibrium(peak.x)

    @cached_property
    def rows(self):
        random, n = np.random.default_rng(self.seed), R0 * self.per_recruit((0, 0))[0]
        rows = {
            year: self.one_year(n, FIRST, (0, 0), lambda _: R0, R0)[1]
            for year in (FIRST - 2, FIRST - 1)
        }
        for year in YEARS:
            deviation = SIGMA * random.normal() * (year < LAST - 1)
            f = (
                np.array([0.3, 0.1])
                * random.uniform(0.5, 1.5, 2)
                / len(self.durations) ** self.pope
            )
            parents = rows[year - 1]["spawning"] if self.settle_age else None

            def recruits_of(b, deviation=deviation, parents=parents):
                return self.curve(parents or b) * np.exp(deviation)

            newborn = R0 if year == FIRST else 0
            for _ in range(30 if year > LAST and self.newborn_output else 0):
                newborn = self.one_year(n, year, f, recruits_of, newborn)[1]["recruits"]
            n, row = self.one_year(n, year, f, recruits_of, newborn)
            rows[year] = row | {"deviation": deviation}
        return rows

    def write(self, folder):
        return write(folder / "Report.sso", self.report())

    def report(self):
        tables = (
            self.definitions,
            self.time_series,
            self.recruitment,
            self.indices,
            self.selectivity,
            self.populations,
        )
        return "\n".join(line for table in tables for line in table()) + "\n\nSPR/YPR_Profile\n"

    def definitions(self):
        msy, b_msy, spr = self.equilibrium(0.05)  # a proxy
        yield from (
            "#V3.30.22.1;_made_up_for_tests",
            "",
            "DEFINITIONS report:1",
            "N_sub_seasons: 2",
        )
        yield words("Season_Durations:", self.durations)
        yield words("Spawn_timing_in_season:", self.spawn_time)
        yield "Empirical_wt_at_age(0,1): 0"
        yield "Maturity: 3 # read age-maturity"
        yield "Fleet fleet_type timing area catch_units catch_mult survey_units survey_error Fleet_name"
        yield from (
            "1 1 -1 1 1 0 1 0 TRAWL",
            f"2 {1 + self.bycatch} -1 {self.areas} 2 0 1 0 ANGLERS",
            "3 3 1 1 1 0 0 0 SURVEY",
        )
        yield from (
            "",
            "PARAMETERS report:5",
            f"1 SR_LN(R0) {np.log(R0):.6g} 1",
            f"2 SR_steep {self.steepness} _",
        )
        yield from ["3 SR_shape 1.5 _"] * (self.function in (7, 9))
        yield from (
            f"4 SR_sigmaR {SIGMA} _",
            "5 SR_autocorr 0 _",
            "",
            "DERIVED_QUANTITIES report:6",
        )
        derived = {
            "SSB_unfished": self.b0,
            "Recr_unfished": R0,
            "SSB_MSY": b_msy,
            "SPR_MSY": spr,
            "Dead_Catch_MSY": msy,
        }
        yield from (words(name, value, 0) for name, value in derived.items())
        if self.areas == 2:
            yield from (
                "",
                "MOVEMENT report:13",
                words("Seas GP Source_area Dest_area minage maxage", AGES),
            )
            for season, source, target in product(range(len(self.durations)), (0, 1), (0, 1)):
                share = self.moving()[source]
                yield words(
                    [season + 1, 1, source + 1, target + 1, 0, 8],
                    1 - share if source == target else share,
                )

    def era(self, year):
        return {FIRST - 2: "VIRG", FIRST - 1: "INIT"}.get(year, "TIME" if year <= LAST else "FORE")

    def time_series(self):
        columns = [f"{c}:_{k}" for k in (1, 2) for c in (*CATCHES, "Hrate" if self.pope else "F")]
        yield from ("", "TIME_SERIES report:16", words("Area Yr Era Seas SpawnBio", *columns))
        for area, (year, row) in product(range(self.areas), self.rows.items()):
            for number, season in enumerate(row["seasons"], start=1):
                catches = [
                    np.array([*season["catches"][k], row["f"][k]]) * (self.area_of(k) == area)
                    for k in (0, 1)
                ]
                spawning = row["spawning"] / self.areas if number == 1 else "_"
                yield words([area + 1, year], self.era(year), number, spawning, catches)

    def recruitment(self):
        yield from ("", f"SPAWN_RECRUIT report:19 Function: {self.function}")
        yield "Yr SpawnBio exp_recr with_regime bias_adjusted pred_recr dev biasadjuster era mature_bio"
        yield words("Virg", self.b0, [R0] * 4, "- 0 Virg", self.b0 / self.eggs)
        for year in YEARS:
            row, era = self.rows[year], "Main" if year < LAST - 1 else "Late"
            yield words(
                year,
                row["spawning"],
                [self.curve(row["spawning"])] * 3,
                row["recruits"],
                row["deviation"],
                0,
                era,
                0,
            )

    def indices(self):
        yield from (
            "",
            "INDEX_2 report:22",
            "Fleet Fleet_name Yr Seas Subseas Month Vuln_bio Obs Exp Eff_Q SE Dev SuprPer Use",
        )
        random, month = np.random.default_rng(5), 1 + 12 * 0.3 * self.durations[0]
        for (n, fleet), year in product(enumerate((0, 2)), range(FIRST + 2, LAST + 1)):
            seen, deviation = self.rows[year]["seasons"][0]["seen"][n], 0.2 * random.normal()
            fit = seen, 0.01 * seen * np.exp(deviation), 0.01 * seen, 0.01, 0.2 + 0.1 * n, deviation
            yield words(fleet + 1, FLEETS[fleet], [year, 1, 2, month], fit, "_ 1")

    def selectivity(self):
        years, seasons = (FIRST - 3, FIRST, 2007), range(len(self.durations))
        yield from ("", "LEN_SELEX report:31", words("Factor Fleet Yr Sex Label", LENGTHS))
        for fleet, year, sex in product(range(3), years, (1, 2)):
            curves = zip(
                ("Lsel", "Keep", "Dead"),
                self.at_length(fleet, END if year < FIRST else year),
                strict=True,
            )
            yield from (words(name, [fleet + 1, year, sex], "x", curve) for name, curve in curves)
        yield from ("", "AGE_SELEX report:32", words("Factor Fleet Yr Seas Sex Morph Label", AGES))
        yield from (words("Fecund NA", [year, 1, 1, 1], "x", self.fecundity) for year in years)
        for fleet, year, season, sex in product(range(3), years, seasons, (0, 1)):
            vectors = [v[sex] for v in self.vectors(fleet, END if year < FIRST else year, season)]
            rows = {
                "Asel": self.at_age()[0],
                "Asel2": vectors[3],
                "bodywt": vectors[0] / np.maximum(vectors[3], 1e-30),
            }
            rows["F"] = vectors[3] * (0.1, 0.05, 0)[fleet]
            if self.age_retention and fleet == 0:
                rows |= {"Aret": self.at_age()[1], "Amort": np.full(9, 0.5)}
            yield from (
                words(name, [fleet + 1, year, season + 1, sex + 1, sex + 1], "x", row)
                for name, row in rows.items()
            )

    def populations(self):
        seasons = range(len(self.durations))
        yield from (
            "",
            "NUMBERS_AT_AGE report:35",
            words("Area Bio_Pattern Sex BirthSeas Morph Yr Seas Beg/Mid Era", AGES),
        )
        for area, sex, (year, row), season in product(
            range(self.areas), (1, 2), self.rows.items(), seasons
        ):
            numbers = row["seasons"][season]["n"][area, sex - 1]
            yield words([area + 1, 1, sex, 1, sex, year, season + 1], "B", self.era(year), numbers)
        yield from ("", "BIOLOGY report:42", "GP Bin Len_lo Wt_F Wt_M")
        yield from (
            words([1, n + 1, length - 5, MASS[n], MASS[n]]) for n, length in enumerate(LENGTHS)
        )
        yield from (
            "",
            "Natural_Mortality report:43",
            words("Bio_Pattern Sex BirthSeas Seas", AGES),
        )
        yield from (
            words([1, sex + 1, 1, season + 1], self.m[sex])
            for sex, season in product((0, 1), seasons)
        )
        yield from ("", "AGE_LENGTH_KEY report:50")
        for season, sex in product(seasons, (0, 1)):
            yield from (f" Seas: {season + 1} Sub_Seas: 2 Morph: {sex + 1}", words("Age:", AGES))
            yield from (
                words(length - 5, row)
                for length, row in zip(LENGTHS[::-1], self.key(season, sex)[::-1], strict=True)
            )
            yield "mean"
