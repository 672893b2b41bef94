"""The time from touching a control on the live page until the browser has painted what is in sight."""

import shutil
import subprocess

import numpy as np

from helpers import ROOT, command

TURNS = 15
TIMED = """async ([label, value, button]) => {
  const control = document.querySelector(`[aria-label="${label}"]`), began = performance.now();
  control.value = value;
  control.dispatchEvent(new Event(control.type === "range" ? "input" : "change"));
  [...document.querySelectorAll("button")].find((each) => each.textContent === button)?.click();
  const painted = async (part) => {
    do await new Promise((done) => setTimeout(done, 2)); while (part.ariaBusy === "true");
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - began;
  };
  const inSight = await painted(document.getElementById("results"));
  await painted(document.body);
  if (document.querySelector(".stale, .failure")) throw new Error("there was no answer");
  return inSight;
}"""
CHANGES = {
    "Moving a procedure's setting": ("Slide max_change", 0.05, 0.14, None),
    "Changing a weight": ("OM01", 2, 5, None),
    "Changing the depletion limit": ("Depletion limit", 0.21, 0.35, None),
    "Changing an objective's bound": ("Low risk of depletion: at most", 0.11, 0.3, None),
    "Tuning under one OM, and showing the result": ("Target", 0.4, 0.5, "Tune to"),
    "Adding a trial": ("Value", 100, 300, "Add trial"),
}


def rows():
    from playwright.sync_api import sync_playwright

    line = command("serve", ROOT / "runs/reference_set.toml", "--no-browser")
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[-1]
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1366, "height": 768})
                page.goto(address)
                for name, (label, first, last, button) in CHANGES.items():
                    values = np.linspace(first, last, 5 if button else TURNS).round(4).tolist()
                    times = [page.evaluate(TIMED, [label, value, button]) for value in values]
                    yield name, f"{np.median(times):.0f} ms", f"{max(times):.0f} ms"
        finally:
            server.terminate()
