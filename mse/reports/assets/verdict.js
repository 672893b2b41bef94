// The first screen: who meets the objectives, where the others fail, and the cost in catch.

const storedVerdicts = d3.index(data.verdicts, (row) => row[0], (row) => row[1], (row) => row[2]);

/** {median, error}: the figure that objective number `position` judges. */
function judged(procedure, position, om) {
  const objective = data.objectives[position], statistic = statisticNamed(objective.statistic);
  const stored = storedVerdicts.get(data.procedures[procedure].name).get(position + 1).get(omName(om));
  const [median, error] = [stored?.[3] ?? NaN, stored?.[4] ?? NaN];
  if (om !== POOLED || !reweighted()) return { median, error };
  const parts = pooledParts(procedure, statistic);
  if (objective.mean) return { median: pooledMean(parts, statistic), error };
  const point = POINTS.indexOf(objective.quantile ?? 0.5);
  if (point < 0) return { median: weightedQuantiles(parts, [objective.quantile])[0], error };
  return { median: figureOf(procedure, om, statistic)[["median", "lower", "upper"][point]], error };
}

function checksOf(procedure, position) {
  const objective = data.objectives[position];
  const other = data.procedures.findIndex((each) => each.name === objective.relative_to);
  const oms = objective.om === "each" ? shownOms() : groups().filter((om) => omName(om) === objective.om);
  return oms.map((om) => {
    const own = judged(procedure, position, om);
    const scale = other < 0 ? { median: 1, error: 0 } : judged(other, position, om);
    const bound = { median: objective.bound * scale.median, error: objective.bound * scale.error };
    const [ours, theirs] = [procedure, other < 0 ? procedure : other].map((p) => figureOf(p, om, statisticNamed(objective.statistic)));
    const remnant = ours.remnant || theirs.remnant;
    const met = objective.sign * (own.median - bound.median) >= 0 && !remnant;
    return { om, remnant, hasUnit: ours.hasUnit, value: own.median, bound: bound.median, met, close: other !== procedure && own.error > 0 && withinError(own, bound) };
  });
}

function describeChecks(checks) {
  const where = ({ om, value, bound, close, hasUnit, remnant }) => {
    const [own, limit] = [value, bound].map((x) => number(x, x, hasUnit));
    const text = (own === limit && value !== bound ? value.toPrecision(4) : own) + remnantOf({ remnant });
    return `${omName(om)} (${Number.isNaN(value) ? "no result" : `${close ? "≈" : ""}${text}`})`;
  };
  const listed = checks.slice(0, 4).map(where).join(", ");
  const more = checks.length > 4 ? ` and ${checks.length - 4} more` : "";
  return el("span", { title: checks.map(where).join(", ") }, listed + more);
}

function verdictOf(procedure) {
  const results = data.objectives.map((objective, position) => ({
    name: objective.name || `Objective ${position + 1}`,
    checks: checksOf(procedure, position),
  })).filter(({ checks }) => checks.length);
  const lines = (keep, prefix) => results.filter(({ checks }) => checks.some(keep)).map(({ name, checks }) =>
    el("div", {}, `${prefix}${name}: `, describeChecks(checks.filter(keep))));
  const failures = lines((check) => !check.met, "");
  const narrow = lines((check) => check.met && check.close, "Only just meets ");
  const notes = [failures, narrow.map((line) => el("div", { class: "quiet" }, line))];
  return { procedure, judged: results.length, failed: failures.length, notes };
}

function answer(verdicts) {
  if (!verdicts[0].judged) return "No objective can be judged on this choice of operating models.";
  const names = verdicts.filter((each) => !each.failed).map((each) => data.procedures[each.procedure].label);
  if (!names.length) return "No procedure meets every objective.";
  if (names.join().length > 90) return `Procedures that meet ${data.everyObjective}: ${names.length} of ${verdicts.length}.`;
  return `${new Intl.ListFormat("en-GB").format(names)} meet${names.length > 1 ? "" : "s"} ${data.everyObjective}.`;
}

function catchColumns(verdicts) {
  if (!data.catch) return { header: [], cells: () => [] };
  const statistic = statisticNamed(data.catch), om = pool().length ? POOLED : shownOms()[0];
  const catchOf = (procedure) => figureOf(procedure, om, statistic);
  const best = d3.greatest(verdicts.map((each) => catchOf(each.procedure)), (figure) => figure.median);
  const cost = (own) => {
    if (!best || Number.isNaN(own.median)) return "–";
    if (own.median === best.median) return "highest";
    const percent = (100 * (1 - own.median / best.median)).toFixed(0);
    return `${withinError(own, best) ? "≈" : ""}${number(best.median - own.median, best.median, true)} less (${percent}%)`;
  };
  return {
    header: [`${data.statistics[statistic].label}, ${omName(om)}`, "Cost against the highest"],
    cells: (procedure) => [interval(catchOf(procedure)), cost(catchOf(procedure))],
  };
}

function verdictView() {
  const verdicts = d3.sort(shownProcedures().map(verdictOf), (each) => each.failed);
  const catches = catchColumns(verdicts);
  const status = ({ judged, failed }) => (failed
    ? el("span", { class: "fails" }, `✗ Fails ${failed} of ${judged}`)
    : judged ? el("span", { class: "meets" }, "✓ Meets all") : "–");
  const rows = verdicts.map((each) => [procedureLabel(each.procedure), status(each), each.notes, ...catches.cells(each.procedure)]);
  const changed = reweighted() || chosen.oms.includes(false);
  return [
    changed && el("p", { class: "warning" },
      "You have changed the operating models or their weights, so this is not the study’s own result. Pooled figures and their errors are now approximate. ",
      `In the pool: ${pool().map(({ om, share }) => `${omName(om)} ${(100 * share).toFixed(0)}%`).join(", ") || "none"}.`),
    el("p", { class: "answer" }, answer(verdicts)),
    !data.objectivesStated && el("p", { class: "warning" }, "This study states no objectives, so a common one stands in for them."),
    el("ol", {}, data.objectives.map(({ name, sentence }) => el("li", {}, name && el("strong", {}, `${name}. `), `${sentence}.`))),
    table("Objectives", ["Procedure", "Verdict", "Where it fails", ...catches.header], rows, { textColumns: 3 }),
    el("small", {}, "Catch is the median (5%; 95%). ≈ and “only just” mark differences within Monte Carlo error."),
  ];
}
