// What the reader has asked each view to show, and the controls that change it.

const firstKnown = (...names) => Math.max(names.map(statisticNamed).find((s) => s >= 0) ?? 0, 0);
const view = {
  om: POOLED,
  scores: "Headline",
  zehProcedure: -1,
  zehStatistic: -1,
  series: Object.keys(data.series)[0],
  years: "all",
  grid: data.objectives.some(({ om }) => om === "each") ? -1 : firstKnown("final_depletion"),
  x: firstKnown(data.catch),
  y: firstKnown("final_depletion"),
  trialStatistic: firstKnown(data.finalStatus),
  tableProcedure: -1,
};

const controls = (...parts) => el("div", { class: "controls" }, parts);
const setting = (label, options, key, section) =>
  choice(label, options, view[key], (value) => { view[key] = value; draw(section); });
