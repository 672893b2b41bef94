// Keeping the results in step with the controls, and saying so whenever they are not.

const noChanges = () => ({ procedures: [], trials: [], weights: {}, limit: null, bounds: {} });
const PATIENCE = 400; // milliseconds for which a moving slider lets the last answer arrive
let changes = noChanges();
let answered = JSON.stringify(changes); // the changes that the results on the page are of
let trouble = "", progress = null, askedAt = -Infinity, waiting = null;

const isStale = () => JSON.stringify(changes) !== answered;

function drawStatus() {
  const isBusy = Boolean(asking || waiting);
  document.body.ariaBusy = isBusy || undrawn !== null;
  byId("results").ariaBusy = isBusy;
  byId("results").className = isStale() && (!isBusy || progress) ? "stale" : "";
  byId("save").disabled = isStale() || isBusy;
  byId("cancel").hidden = !(isBusy && progress);
  fill("status", isBusy && progress
    ? [el("progress", { value: progress.share }), progress.words]
    : shown.data.stamp || "As in the study");
  const undo = () => { changes = JSON.parse(answered); drawPanels(); update(); };
  fill("trouble", !isBusy && (trouble || isStale()) && el("div", { class: "warning" },
    trouble && el("p", { class: "failure" }, trouble),
    isStale() && el("p", {}, "The results below are of the earlier settings. ",
      el("button", { onclick: undo }, "Go back to those"), " ", el("button", { onclick: update }, "Try again"))));
}

function complain(words) {
  trouble = words;
  drawStatus();
}

/** The result, or null if there is none. Then the page says why. */
async function request(path, question) {
  clearTimeout(waiting);
  [trouble, progress, waiting, askedAt] = ["", null, null, path === "answer" ? performance.now() : -Infinity];
  const pending = ask(path, question, (latest) => { progress = latest; drawStatus(); });
  drawStatus();
  try {
    return await pending;
  } catch (error) {
    trouble = error.message;
    return null;
  } finally {
    setTimeout(drawStatus);
  }
}

async function answer(asked) {
  const text = JSON.stringify(asked), result = await request("answer", asked);
  if (!result) return false;
  answered = text;
  history.replaceState(null, "", text === JSON.stringify(noChanges()) ? location.search : `#${encodeURIComponent(text)}`);
  show(result, drawStatus);
  drawAchieved();
  return true;
}

/** Quick answers are waited for, so that the results follow a slider while it moves. */
function update() {
  clearTimeout(waiting);
  waiting = null;
  byId("tuned").replaceChildren();
  if (asking && performance.now() - askedAt < PATIENCE) waiting = setTimeout(update, 15);
  else answer(changes);
}

async function save() {
  const saved = await request("save", changes);
  if (saved) download(new Blob([saved.text], { type: "application/toml" }), `${study.file} changed`, "toml");
}

/** The address holds the changes, so a reload loses nothing. They count once the server takes them. */
async function restore() {
  let kept;
  try {
    kept = { ...noChanges(), ...JSON.parse(decodeURIComponent(location.hash.slice(1))) };
    kept.procedures = kept.procedures.map((variant) => ({ ...variant, settings: variant.settings ?? {} }));
  } catch {
    return complain("The changes in this address could not be read, so the page shows the study as it is.");
  }
  if (!(await answer(kept))) return;
  changes = kept;
  drawPanels();
}

fill("buttons",
  el("button", { id: "cancel", onclick: () => { clearTimeout(waiting); waiting = null; cancel(); drawStatus(); } }, "Cancel"),
  el("button", { onclick: () => { changes = noChanges(); drawPanels(); update(); } }, "Start again"),
  el("button", { id: "save", onclick: save, title: "Download this as a study file" }, "Save"));
drawPanels();
drawTrialForm();
draw();
drawStatus();
if (location.hash) restore();
