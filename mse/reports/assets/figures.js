// The numbers behind the decision report, under the reader's choice of OMs and weights.
// Procedures, OMs and statistics are referred to by position. The pool comes after the last OM.

/** The reverse of page.py's `pack` and `squeeze`: a function from leading indices to the last axis. */
function unpack({ type, shape, bytes, low, step }) {
  const text = atob(bytes), raw = new Uint8Array(text.length);
  for (let n = 0; n < raw.length; n++) raw[n] = text.charCodeAt(n); // Uint8Array.from is 20 times slower
  const values = new { f8: Float64Array, f4: Float32Array, u2: Uint16Array }[type](raw.buffer);
  const length = shape.at(-1), scales = low && [unpack(low).values, unpack(step).values];
  const read = (...indices) => {
    const row = indices.reduce((sum, index, axis) => sum * shape[axis] + index, 0);
    const part = Array.from(values.subarray(row * length, (row + 1) * length));
    return scales ? part.map((code) => (code === 65535 ? NaN : scales[0][row] + code * scales[1][row])) : part;
  };
  return Object.assign(read, { values, shape });
}

const unpackEach = (parts, ...keys) => keys.forEach((key) => { parts[key] &&= unpack(parts[key]); });
unpackEach(data, "values", "errors", "counts");
if (data.sketches) unpackEach(data.sketches, "quantiles", "present");
for (const series of Object.values(data.series)) unpackEach(series, "points", "worms", "quantiles", "history");
if (data.kobe) unpackEach(data.kobe, "status", "final");

const POOLED = data.oms.length, POINTS = [0.5, 0.05, 0.95], Z_95 = 1.959964;
const REFERENCE = d3.range(POOLED).filter((om) => data.oms[om].role === "reference");
const omName = (om) => (om === POOLED ? "pooled" : data.oms[om].name);
const omNamed = (name) => (name === "pooled" ? POOLED : data.oms.findIndex((om) => om.name === name));
const statisticNamed = (name) => data.statistics.findIndex((each) => each.name === name);

const asInTheStudy = () => ({
  procedures: data.procedures.map(() => true),
  oms: data.oms.map(() => true),
  weights: data.oms.map((om) => om.weight),
});
const chosen = asInTheStudy();
const shownProcedures = () => d3.range(data.procedures.length).filter((p) => chosen.procedures[p]);
const shownOms = () => d3.range(POOLED).filter((om) => chosen.oms[om]);

/** The OMs in the pool: position, position among the reference OMs, and share of the weight. */
function pool() {
  const weighted = REFERENCE.map((om, member) => ({ om, member, share: chosen.oms[om] * chosen.weights[om] }));
  const total = d3.sum(weighted, (each) => each.share);
  return weighted.filter((each) => each.share > 0).map((each) => ({ ...each, share: each.share / total }));
}

function reweighted() {
  const total = d3.sum(data.oms, (om) => om.weight), shares = new Map(pool().map((m) => [m.om, m.share]));
  return REFERENCE.some((om) => Math.abs((shares.get(om) ?? 0) - data.oms[om].weight / total) > 1e-12);
}

/** What the reader has changed, in a sentence. It is empty for the study's own choices. */
function changedChoices() {
  const leftOut = (flags, all) => all.filter((_, n) => !flags[n]).map((each) => each.name).join(", ");
  const weights = shownOms().filter((om) => chosen.weights[om] !== data.oms[om].weight)
    .map((om) => `${omName(om)} = ${chosen.weights[om]}`).join(", ");
  const parts = [["without", leftOut(chosen.oms, data.oms)], ["weight of", weights], ["not showing", leftOut(chosen.procedures, data.procedures)]];
  const said = parts.filter(([, names]) => names).map((part) => part.join(" ")).join("; ");
  return said && `Changed from the study: ${said}.`;
}
stamps.push(changedChoices);

const members = (om) => (om === POOLED ? pool() : [{ om, share: 1 }]);
const groups = () => [...shownOms(), ...(pool().length ? [POOLED] : [])];

/** As `Sample.quantiles` in Python, from parts {values, share}. */
function weightedQuantiles(parts, probabilities) {
  const points = parts.flatMap(({ values, share }) => values.filter(Number.isFinite).map((x) => [x, share]));
  if (points.length < 2) return probabilities.map(() => points[0]?.[0] ?? NaN);
  const whole = parts[0].values.length >= data.replicates || parts[0].values.length === 1;
  if (!whole) return probabilities.map((probability) => quantileOfSketches(parts, probability));
  points.sort((a, b) => a[0] - b[0]);
  const least = d3.min(points, (point) => point[1]), ends = d3.cumsum(points, (point) => point[1] / least);
  const ranks = points.flatMap((_, n) => [ends[n - 1] ?? 0, Math.max(ends[n] - 1, ends[n - 1] ?? 0)]);
  const line = d3.scaleLinear(ranks, points.flatMap(([x]) => [x, x])).clamp(true);
  return probabilities.map((probability) => line(probability * (ends.at(-1) - 1)));
}

/** A sketch's points are the middles of equal slices, and the share below a value runs straight between them. */
function quantileOfSketches(parts, probability) {
  const sketches = parts.map(({ values, share }) => ({ points: values.filter(Number.isFinite), share })).filter((each) => each.points.length);
  const shareBelow = (x) => d3.sum(sketches, ({ points, share }) => {
    const n = d3.bisectRight(points, x), between = n > 0 && n < points.length;
    return share * (between ? n - 0.5 + (x - points[n - 1]) / (points[n] - points[n - 1]) : n) / points.length;
  });
  const wanted = probability * d3.sum(sketches, (each) => each.share);
  let [low, high] = d3.extent(sketches.flatMap(({ points }) => [points[0], points.at(-1)]));
  for (let step = 0; step < 40; step++) {
    const middle = (low + high) / 2;
    if (shareBelow(middle) >= wanted) high = middle; else low = middle;
  }
  return high;
}

function pooledParts(procedure, statistic) {
  const { quantiles, present, means } = data.sketches;
  if (pool().some(({ om }) => Number.isNaN(data.values(procedure, om, 0)[0]))) return []; // a rule failed
  const parts = pool().map(({ member, share }) => ({
    values: quantiles(procedure, statistic, member),
    means: means[procedure][statistic][member],
    share: share * present(procedure, statistic)[member],
  }));
  return parts.every((part) => part.share > 0) ? parts : []; // no figure unless every OM has one
}

/** The pooled mean. A chance that is counted by year is summed up as its statistic says. */
function pooledMean(parts, statistic) {
  const overYears = { all: d3.mean, lowest: d3.min, highest: d3.max }[data.statistics[statistic].year_reported];
  const inYear = (year) => parts.some((part) => part.means[year] === null) ? NaN : d3.sum(parts, (part) => part.share * part.means[year]) / d3.sum(parts, (p) => p.share);
  return parts.length ? overYears(d3.range(parts[0].means.length), inYear) : NaN;
}

/** {median, lower, upper, error, hasUnit, remnant} of a statistic. */
function figureOf(procedure, om, statistic) {
  const fewest = d3.min(members(om), (each) => data.counts(procedure, each.om)[statistic]);
  const remnant = fewest < data.replicates ? fewest : 0;
  return { ...pointsOf(procedure, om, statistic), hasUnit: data.statistics[statistic].has_unit, remnant };
}

function pointsOf(procedure, om, statistic) {
  if (om === POOLED && reweighted()) {
    if (pool().length === 1) return pointsOf(procedure, pool()[0].om, statistic);
    const parts = pooledParts(procedure, statistic);
    const [median, lower, upper] = data.statistics[statistic].probability
      ? [pooledMean(parts, statistic), NaN, NaN] : weightedQuantiles(parts, POINTS);
    const error = d3.sum(pool(), (each) => each.share * data.errors(procedure, each.om)[statistic]);
    return { median, lower, upper, error };
  }
  const [median, lower, upper] = data.values(procedure, om, statistic);
  return { median, lower, upper, error: data.errors(procedure, om)[statistic] };
}

const withinError = (a, b) => Math.abs(a.median - b.median) <= Z_95 * Math.hypot(a.error, b.error);

/** `find`, with its answers kept until the reader's choices change. Several views ask the same. */
function remembered(find) {
  let choices, answers;
  return (...question) => {
    const now = `${chosen.oms} ${chosen.weights}`, key = question.join();
    if (now !== choices) [choices, answers] = [now, new Map()];
    if (!answers.has(key)) answers.set(key, find(...question));
    return answers.get(key);
  };
}

/** [{year, median, lower, upper}] of a series. */
const envelopeOf = remembered(findEnvelope);

function findEnvelope(name, procedure, om) {
  const { points, quantiles } = data.series[name];
  const recompute = om === POOLED && reweighted(), inPool = pool();
  if (recompute && inPool.length === 1) return envelopeOf(name, procedure, inPool[0].om);
  const stored = [0, 1, 2].map((point) => points(procedure, om, point));
  const failed = recompute && !pooledParts(procedure, 0).length;
  return data.years.map((year, y) => {
    const parts = () => inPool.map(({ member, share }) => ({ values: quantiles(procedure, member, y), share }));
    const [median, lower, upper] = recompute
      ? weightedQuantiles(failed ? [] : parts(), POINTS) : stored.map((row) => row[y]);
    return { year, median, lower, upper, hasUnit: data.series[name].hasUnit };
  });
}

/** The median over OMs of the "target" or the "limit", as a depletion. */
const levelOf = (role, om) =>
  weightedQuantiles(members(om).map((each) => ({ values: [data.levels[role].depletion[each.om]], share: each.share })), [0.5])[0];

/** The lowest yearly median of the TACs that a procedure sets, and the first year that has it. It is read from the time plot. */
function lowestMedianTac(procedure, om) {
  const rows = data.series.tac ? envelopeOf("tac", procedure, om).filter(({ year }) => year >= data.firstDecision) : [];
  const lowest = d3.least(rows, (row) => row.median);
  const [drawn, all] = [data.envelopeReplicates, data.replicates].map((count) => count.toLocaleString("en-GB"));
  const sample = drawn === all ? "" : ` (from ${drawn} of the ${all} futures)`;
  const about = sample || (om === POOLED && reweighted()) ? "about " : "";
  if (!Number.isFinite(lowest?.median)) return "–";
  const when = rows.length > 1 && rows.every((row) => row.median === lowest.median) ? "throughout" : `in ${lowest.year}`;
  return `${about}${number(lowest.median, lowest.median, true)} ${when}${sample}`;
}

/** The median over OMs of the fitted past. */
function historyOf(name, om) {
  const rows = members(om).map((each) => ({ ...each, series: data.series[name].history(each.om) }));
  return data.historyYears.map((year, y) => {
    const parts = rows.map(({ series, share }) => ({ values: [series[y]], share }));
    return { year, median: weightedQuantiles(parts, [0.5])[0], hasUnit: data.series[name].hasUnit };
  }).filter(({ year }) => year >= data.dataFrom);
}
