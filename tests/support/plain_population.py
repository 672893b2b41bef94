"""The whole population model again, in plain NumPy and SciPy, from the manual's equations.

It runs one replicate at a time, and shares only a description and random numbers with the engine.
"""

from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import brentq
from scipy.stats import poisson

from operating_models.population.description import Age, Mortality, Move, Observe, Recruit, Spawn


def expected_recruits(curve, s, r0, s0, h, shape):
    if curve == "capped_beverton_holt":
        s = min(s, s0)
    if curve.endswith("beverton_holt"):
        return 4 * h * r0 * s / (s0 * (1 - h) + s * (5 * h - 1))
    if curve == "ricker":
        return r0 * s / s0 * np.exp(h * (1 - s / s0))
    if curve == "ricker_power":
        x = min(s / s0, 1)
        return r0 * x * np.exp(np.log(5 * h) * (1 - x) ** shape / 0.8**shape)
    if curve == "survival":
        z0 = np.log(s0 / r0)
        return s * np.exp(-z0 + h * z0 * (1 - (s / s0) ** shape))
    return r0


class Replicate:
    def __init__(self, population, draw, noise, replicate, years):
        self.p, self.draw, self.noise, self.replicate = population, draw, noise, replicate
        self.years, self.year, self.ones = years, 0, np.ones(population.shape)
        sd = self.drawn(population.uncertainty) * self.ones
        z = noise.normal("initial_numbers", len(population.ages))[:, replicate]
        self.fish = self.drawn(population.numbers) * np.exp(sd * z - sd**2 / 2)
        self.outputs = [list(self.drawn(each.past_output)) for each in population.recruitment]
        self.deviations = [
            None if c.last_deviation is None else self.drawn(c.last_deviation) / self.now(c.sigma)
            for c in population.recruitment
        ]
        tags = population.tags
        releases = zip(tags.release_years, self.drawn(tags.at_large), strict=True)
        self.tagged = {year: numbers * self.ones for year, numbers in releases}

    def drawn(self, values):
        return values[min(self.draw, len(values) - 1)]

    def now(self, values):
        by_year = self.drawn(values)
        return by_year[min(self.year, len(by_year) - 1)]

    def normal(self, stream):
        return self.noise.normal(stream, self.years)[self.year, self.replicate]

    def run_year(self, tac, efforts=None):
        """`tac` may be a dict by fleet. `efforts` are rates by gear, for those that take the TAC."""
        self.efforts, self.f_at_age, self.landed = efforts or {}, 0, Counter()
        p, self.sums, self.recaptures = self.p, defaultdict(float), Counter()
        self.this_year, luck = p.first_year + self.year, self.luck()
        self.tagged[self.this_year] = 0 * self.ones
        for step in p.steps:
            if isinstance(step, Recruit):
                self.recruit(step, luck[step.stock])
            elif isinstance(step, Spawn | Observe):
                self.measure(step, self.fish)
            elif isinstance(step, Mortality):
                self.fish_and_die(step, tac)
            else:
                self.fish = self.moved(step, self.fish)
                self.tagged = {year: self.moved(step, n) for year, n in self.tagged.items()}
        for stock, past in enumerate(self.outputs):
            past.insert(0, self.sums[stock])
        results = self.observed()
        self.year += 1
        return results

    def luck(self):
        for stock, curve in enumerate(self.p.recruitment):
            z, rho = (
                self.normal(f"recruitment {stock}" if stock else "recruitment"),
                self.now(curve.autocorrelation),
            )
            last = self.deviations[stock]
            self.deviations[stock] = z if last is None else rho * last + np.sqrt(1 - rho**2) * z
        return [
            self.now(c.multiplier) * np.exp(self.now(c.sigma) * z - self.now(c.sigma) ** 2 / 2)
            for c, z in zip(self.p.recruitment, self.deviations, strict=True)
        ]

    def recruit(self, step, luck):
        c = self.p.recruitment[step.stock]
        parents = self.outputs[step.stock][c.lag - 1] if c.lag else self.sums[step.stock]
        parameters = map(self.now, (c.r0, c.unfished, c.steepness, c.shape))
        new = expected_recruits(c.curve, parents + c.offset, *parameters) * luck
        self.fish = self.fish + new * self.now(step.shares)
        self.sums["recruitment"] += new * (self.now(step.shares) * self.ones).sum()

    def measure(self, step, fish):
        if isinstance(step, Spawn):
            self.sums[step.stock] += (self.now(step.output) * fish).sum()
        else:
            seen = self.now(step.selectivity) * self.now(step.worth) * fish
            self.sums["index", step.index] += seen.sum()

    def moved(self, step, fish):
        if isinstance(step, Age):
            return np.column_stack([0 * fish[:, 0], fish[:, :-2], fish[:, -2:].sum(axis=1)])
        assert isinstance(step, Move)
        after = fish.copy()
        for flow in step.flows:
            source, target = map(self.p.groups.index, (flow.source, flow.target))
            after[source] -= self.now(flow.share) * fish[source]
            after[target] += self.now(flow.share) * fish[source]
        return after

    def per_fish(self, gear, basis):
        selected, kept = self.now(gear.selectivity) * self.ones, self.now(gear.retention)
        dead = kept + (1 - kept) * self.now(gear.discard_mortality)
        own_mass = gear.retained_mass if basis.startswith("landed") else gear.dead_mass
        mass = self.now(gear.mass if own_mass is None else own_mass)
        return (
            selected
            * (kept if basis.startswith("landed") else dead)
            * (mass if "mass" in basis else 1)
        )

    def demand(self, gear, tac):
        """What the gear must take, with any depredation, and what one fish counts towards that."""
        p, fleet = self.p, self.p.fleet(gear.fleet)
        basis, catch = p.tac_limits, self.now(gear.fixed_catch)
        if not np.isnan(self.now(gear.known_catch)):
            basis, catch = gear.known_as, self.now(gear.known_catch)
        elif fleet.legal and isinstance(tac, dict):
            own = [g for g in p.gears if g.fleet == gear.fleet]
            share = gear.tac_share[0, -1] / (sum(g.tac_share[0, -1] for g in own) or 1)
            catch = tac.get(gear.fleet, 0) * share
        elif fleet.legal:
            free = [
                g for g in p.gears if np.isnan([self.now(g.known_catch), self.now(g.rate)]).all()
            ]
            fixed = sum(self.now(g.fixed_catch) for g in free if p.fleet(g.fleet).legal)
            catch = catch * tac / max(tac, fixed, 1e-300) + self.now(gear.tac_share) * max(
                tac - fixed, 0
            )
        lost = self.now(fleet.depredation) if basis.startswith("landed") else 1
        return catch * lost, self.per_fish(gear, basis)

    def given_rate(self, gear):
        is_steered = gear in self.efforts and np.isnan(self.now(gear.known_catch))
        return self.efforts[gear] if is_steered else self.now(gear.rate)

    def limit(self, gear, usual):
        return usual if gear.limit is None else self.now(gear.limit)

    def pulse(self, step, tac, met):
        """Each gear's harvest rate on each fish."""
        rates = {}
        for gear in step.gears:
            catch, worth = self.demand(gear, tac)
            given = self.given_rate(gear)
            rates[gear] = catch / (worth * met).sum() if np.isnan(given) else given
        asked = sum(rate * self.per_fish(gear, "dead_numbers") for gear, rate in rates.items())
        for gear in rates:
            limit = self.limit(gear, step.harvest_limit)
            if step.cap == "smooth":
                high = np.maximum(asked, limit)
                rates[gear] *= (1 - (1 - limit) * np.exp((limit - high) / (1 - limit))) / high
            else:
                fished = self.per_fish(gear, "dead_numbers").any(axis=1)
                rates[gear] *= limit / max(asked[fished].max(), limit)
        return rates

    def baranov(self, step, tac, natural):
        """Each gear's F over the step, found gear by gear until none moves."""
        rates = {gear: np.nan_to_num(self.given_rate(gear)) * step.duration for gear in step.gears}
        killed = {gear: self.per_fish(gear, "dead_numbers") for gear in step.gears}

        def excess(f, gear, catch, worth):
            z = natural + sum(rate * killed[g] for g, rate in (rates | {gear: f}).items())
            return (f * worth * self.fish * (1 - np.exp(-z)) / z).sum() - catch

        while True:
            before = list(rates.values())
            for gear in (g for g in step.gears if np.isnan(self.given_rate(g))):
                most = self.limit(gear, step.f_limit) * step.duration / killed[gear].max()
                given = gear, *self.demand(gear, tac)
                is_met = excess(most, *given) > 0
                rates[gear] = brentq(excess, 0, most, given, xtol=1e-16) if is_met else most
            if np.allclose(before, list(rates.values()), rtol=1e-13, atol=0):
                return rates

    def fish_and_die(self, step, tac):
        natural, is_pulse = (
            self.now(step.natural_mortality) * step.duration,
            step.fishing == "pulse",
        )
        met = self.fish * np.exp(-natural * step.pulse_at)
        rates = self.pulse(step, tac, met) if is_pulse else self.baranov(step, tac, natural)
        killed = {gear: rate * self.per_fish(gear, "dead_numbers") for gear, rate in rates.items()}
        legal = [gear for gear in rates if self.p.fleet(gear.fleet).legal]
        total, by_legal = sum(killed.values()), sum(killed[gear] for gear in legal)
        exposed = met if is_pulse else met * (1 - np.exp(-natural - total)) / (natural + total)

        def uncaught(share):
            return 1 - share if is_pulse else np.exp(-share)

        def taken(gear, basis):
            return rates[gear] * self.per_fish(gear, basis) * exposed

        self.sums["removals"] += sum(taken(gear, "dead_mass").sum() for gear in rates)
        for gear in legal:
            depredation = self.now(self.p.fleet(gear.fleet).depredation)
            self.sums["catch"] += taken(gear, "landed_mass").sum() / depredation
            self.landed[gear.fleet] += taken(gear, "landed_mass").sum() / depredation
            selected = self.now(gear.selectivity) * self.now(gear.mass) * met
            self.sums["exploitable_biomass"] += self.now(gear.tac_share) * selected.sum()
            self.sums["measured"] += taken(gear, "landed_numbers").sum()
            self.sums["lengths"] += (taken(gear, "landed_numbers") * self.now(gear.length)).sum()
        for measure in step.measures:
            when = measure.when
            left = uncaught(when.legal * by_legal + when.illegal * (total - by_legal))
            if when.form == "compound":
                left = uncaught(total) ** when.legal
            present = self.fish * np.exp(-natural * when.natural) * left
            self.measure(measure, exposed if when.form == "mean" else present)
        landed = sum(rates[gear] * self.per_fish(gear, "landed_numbers") for gear in legal)
        self.tag(step, natural + total, landed, exposed)
        unfished = self.fish * np.exp(-natural)
        self.fish = unfished * uncaught(total)
        self.f_at_age += np.log((unfished.sum(axis=0) + 1e-300) / (self.fish.sum(axis=0) + 1e-300))

    def tag(self, step, mortality, landed, exposed):
        tags = self.p.tags
        z = mortality + self.now(tags.loss) * step.duration
        for year, pool in self.tagged.items():
            if year != self.this_year:
                caught = (landed / z * (1 - np.exp(-z)) * pool).sum()
                self.recaptures[year] += self.now(tags.reporting) * caught
        releases = self.now(tags.releases) * sum(self.now(g.tac_share) for g in step.gears)
        self.tagged[self.this_year] += (
            releases * landed * exposed / max((landed * exposed).sum(), 1e-9)
        )
        self.tagged = {year: pool * np.exp(-z) for year, pool in self.tagged.items()}

    def observed(self):
        p, sums = self.p, self.sums
        results = {n: sums[n] for n in ("recruitment", "catch", "removals", "exploitable_biomass")}
        results["spawning_biomass"] = sum(sums[stock] for stock in range(len(p.recruitment)))
        for index in p.indices:
            lost = self.now(p.fleet(index.fleet).depredation) if index.fleet else 1
            error = np.exp(self.now(index.sd) * self.normal(index.variable))
            results[index.variable] = (
                self.now(index.catchability) * sums["index", index.name] / lost * error
            )
        error = np.exp(p.mean_length_sd * self.normal("mean_length"))
        results["mean_length"] = sums["lengths"] / sums["measured"] * error
        chance = self.noise.uniform("tags", self.years)[self.year, self.replicate]
        results["tag_recaptures"] = poisson.ppf(chance, sum(self.recaptures.values()))
        return results | {("expected", year): n for year, n in self.recaptures.items()}
