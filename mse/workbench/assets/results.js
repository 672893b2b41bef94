// Drawing an answer with the report's own views.

const study = data.controls;
const byId = (id) => document.getElementById(id);
const fill = (id, ...parts) => byId(id).replaceChildren(...el("div", {}, parts).childNodes);
const firstAnswer = structuredClone(data);
let shown = viewsOf(structuredClone(firstAnswer));

function whereView() {
  const { view, groups, omName } = shown, pooled = (om) => omName(om) === "pooled";
  const options = d3.sort(groups(), (om) => !pooled(om)).map((om) => [om, pooled(om) ? "Reference OMs pooled" : omName(om)]);
  if (!groups().includes(view.om)) view.om = options[0][0];
  return choice("View", options, view.om, (om) => { view.om = om; draw("zeh", "worms"); });
}

function notesView() {
  const { failures, incidents, notices } = shown.data;
  return [
    failures && el("p", { class: "warning failure" }, `A rule failed, and has no results where it did:\n${failures}`),
    [...incidents, ...notices].map((sentence) => el("p", { class: "warning" }, sentence)),
  ].filter(Boolean);
}

const views = {
  verdict: () => shown.verdictView(),
  notes: notesView,
  where: whereView,
  zeh: () => shown.zehView(),
  worms: () => shown.wormsView(),
  caveats: () => shown.data.caveats.length > 0
    && [el("h3", {}, "Caveats"), el("ul", { class: "quiet" }, shown.data.caveats.map((each) => el("li", {}, each)))],
};
const draw = mount(views);
let undrawn = null;

function isInSight(name) {
  const { top, bottom } = document.querySelector(`[data-view="${name}"]`).closest("section").getBoundingClientRect();
  return bottom >= 0 && top <= innerHeight;
}

/** What is out of sight waits until the rest has been painted. Calls `done` when all is drawn. */
function drawInSightFirst(done) {
  const later = ["zeh", "worms"].filter((name) => !isInSight(name));
  draw(...Object.keys(views).filter((name) => !later.includes(name)));
  clearTimeout(undrawn);
  undrawn = later.length === 0 ? null : setTimeout(() => { undrawn = null; draw(...later); done(); }, 100);
}

/** What the reader had chosen to look at stays, by name, as procedures and trials come and go. */
function show(answer, done) {
  const before = shown, procedure = before.data.procedures[before.view.zehProcedure]?.name;
  shown = viewsOf(answer);
  Object.assign(shown.view, before.view, {
    om: shown.omNamed(before.omName(before.view.om)),
    zehProcedure: answer.procedures.findIndex((each) => each.name === procedure),
  });
  byId("pinned").hidden = !answer.rejudged;
  drawInSightFirst(done);
}

byId("pinned").lastChild.append(el("div", {}, viewsOf(structuredClone(firstAnswer)).verdictView()));
