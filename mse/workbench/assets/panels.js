// The panels for tuning, risks, weights and trials.

const hasPool = study.weights.length > 0;
const TUNABLE_OMS = [...(hasPool ? ["pooled"] : []), ...study.oms];
const aim = { parameter: null, statistic: data.statistics[0].name, quantile: null, om: TUNABLE_OMS[0], target: null };
const pairs = (names) => names.map((name) => [name, name]);
const row = (...parts) => el("div", { class: "row" }, parts);
const boxRow = (label, ...box) => row(el("label", {}, el("span", {}, label), numberBox(label, ...box)));

const POINTS = [[null, "median", "Median"], [0.05, "lower", "5% point"], [0.95, "upper", "95% point"]];
let aimedFor = null; // the original procedure that the tuner was last set up for

/** What the original achieves. A copy that is tuned to that can be compared with it fairly. */
function achievedByOriginal() {
  const { data: answer, figureOf, omNamed, statisticNamed } = shown, { name } = originalOf(selected);
  const figure = figureOf(answer.procedures.findIndex((each) => each.name === name), omNamed(aim.om), statisticNamed(aim.statistic));
  const value = figure[POINTS.find(([quantile]) => quantile === aim.quantile)[1]];
  return Number.isFinite(value) ? Number(value.toPrecision(3)) : null;
}

function drawAchieved() {
  const value = achievedByOriginal();
  fill("achieved", value !== null && `${originalOf(selected).name} itself gives ${value}.`);
}

function drawTuner() {
  const original = originalOf(selected), dials = original.dials.filter((dial) => !Array.isArray(dial.value));
  if (aimedFor !== original) {
    aimedFor = original;
    Object.assign(aim, { parameter: original.tuned ?? dials[0].name, om: TUNABLE_OMS.includes(original.om) ? original.om : aim.om });
    aim.target = achievedByOriginal();
  }
  const target = numberBox("Target", aim.target, (value) => { aim.target = value; fill("tuned"); }, { required: true });
  const picker = (label, options, key) => row(choice(label, options, aim[key], (value) => {
    aim[key] = value;
    if (key !== "parameter") target.value = rounded((aim.target = achievedByOriginal()));
    drawAchieved();
    fill("tuned");
  }));
  fill("tuner",
    picker("Parameter", pairs(dials.map((dial) => dial.name)), "parameter"),
    picker("So that", POINTS.map(([quantile, , words]) => [quantile, words]), "quantile"),
    picker("Of", firstAnswer.statistics.map((each) => [each.name, each.label]), "statistic"),
    picker("Under", pairs(TUNABLE_OMS), "om"),
    row(el("button", { onclick: () => target.reportValidity() && tune() }, "Tune to"), target),
    el("small", { id: "achieved" }), el("small", { id: "tuned" }));
  drawAchieved();
}

async function tune() {
  const [procedure, to] = [selected, { ...aim }];
  const tuning = await request("tune", { changes, procedure, to });
  if (!tuning) return;
  selected = procedure;
  setDial(originalOf(procedure).dials.find((dial) => dial.name === to.parameter), tuning.value, tuning.on_target ? to : null);
  select(selected);
  const short = (value) => (value === null ? "unbounded" : `${Number(value.toPrecision(3))}`);
  const span = (ends) => ends.map(short).join(" to ");
  fill("tuned",
    `Tuned so that the ${tuning.measure} is ${to.target}: ${to.parameter} = ${rounded(tuning.value)} `,
    `(95% Monte Carlo interval ${span(tuning.interval)}). On `,
    `${tuning.fresh_replicates.toLocaleString("en-GB")} fresh replicates it gives ${tuning.achieved === null ? "no result" : short(tuning.achieved)}.`,
    tuning.warnings.map((sentence) => el("p", { class: "warning" }, sentence)));
}

/** A box for one of the study's own numbers. `set` gets null when it is back where it was. */
function studyBox(label, own, changed, set, limits = {}) {
  return boxRow(label, changed ?? own, (value) => { set(value === own ? null : value); update(); }, { placeholder: own, ...limits });
}

const setOrDelete = (table, key) => (value) => { if (value === null) delete table[key]; else table[key] = value; };

function drawRisks() {
  fill("risks",
    studyBox("Depletion limit", study.limit, changes.limit, (value) => { changes.limit = value; }, { min: 0, max: 1, placeholder: study.limit ?? study.limitInWords }),
    study.objectives.map(({ number: n, name, side, bound, relativeTo }) => studyBox(
      `${name}: ${side}${relativeTo ? `, as a multiple of ${relativeTo}’s` : ""}`, bound, changes.bounds[n], setOrDelete(changes.bounds, n))));
}

function drawWeights() {
  const set = (om) => (value) => {
    setOrDelete(changes.weights, om)(value);
    for (const variant of changes.procedures) if (variant.tuned?.om === "pooled") variant.tuned = null;
  };
  fill("weights", hasPool
    ? [el("small", {}, "Weights change pooled figures. An objective for each OM still judges one whose weight is 0."),
      el("div", { class: "columns" }, study.weights.map(([om, own]) => studyBox(om, own, changes.weights[om], set(om), { min: 0, max: 1e9 })))]
    : el("small", {}, "This study has no reference OMs to pool."));
}

function drawTrials() {
  const labels = new Map(study.trials);
  const remove = (trial) => () => { changes.trials.splice(changes.trials.indexOf(trial), 1); drawTrials(); update(); };
  const years = ({ from_year, to_year }) => (from_year ? ` from ${from_year}` : "") + (to_year ? ` to ${to_year}` : "");
  fill("trials-added", changes.trials.map((trial) => row(
    el("span", {}, `${trial.base}: ${labels.get(trial.setting)} = ${trial.value}${years(trial)}`),
    el("button", { onclick: remove(trial), "aria-label": "Remove trial" }, "Remove"))));
}

function drawTrialForm() {
  const [min, max] = study.years, trial = { base: study.oms[0], setting: study.trials[0][0], value: null };
  const set = (key) => (value) => { trial[key] = value; };
  const add = (event) => { event.preventDefault(); changes.trials.push({ ...trial }); drawTrials(); update(); };
  fill("trial-form", el("form", { onsubmit: add },
    row(choice("Base OM", pairs(study.oms), trial.base, set("base"))),
    row(choice("Change", study.trials, trial.setting, set("setting"))),
    boxRow("Value", null, set("value"), { required: true }),
    boxRow("From year", null, set("from_year"), { min, max, step: 1, placeholder: min }),
    boxRow("To year", null, set("to_year"), { min, max, step: 1, placeholder: max }),
    row(el("button", {}, "Add trial"))));
}

function drawPanels() {
  select(allNames().includes(selected) ? selected : study.procedures[0].name);
  drawRisks();
  drawWeights();
  drawTrials();
}
