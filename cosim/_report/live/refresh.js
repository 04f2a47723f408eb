// Runs after the report's page.js, and keeps the page up to date.

const PAUSE_MS = 1000;
const PATIENCE_MS = 10000;
let shownParts = [];

// Only the parts that changed are replaced, so charts keep their zoom.
function replaceParts(parts) {
  const old = [...main.children];
  for (let index = 0; index < Math.max(parts.length, old.length); index++) {
    if (parts[index] !== undefined && parts[index] === shownParts[index]) continue;
    old[index]?.querySelectorAll(".chart").forEach((box) => Plotly.purge(box));
    if (old[index]) old[index].outerHTML = parts[index] ?? "";
    else main.insertAdjacentHTML("beforeend", parts[index]);
  }
  shownParts = parts;
}

// The browser shares the machine with the run, so it redraws only what can be seen.
function isInView(box) {
  const { top, bottom } = box.getBoundingClientRect();
  return !document.hidden && bottom > -innerHeight / 2 && top < 1.5 * innerHeight;
}

// Old values must never pass for present ones.
function showLoss(since) {
  document.body.dataset.lost = `No contact with the run since ${since.toLocaleTimeString()}. The values below are old.`;
}

async function follow() {
  let lastContact = new Date();
  for (;;) {
    const started = performance.now();
    let busyMs = 0;
    try {
      const response = await fetch("state", { signal: AbortSignal.timeout(PATIENCE_MS) });
      const state = await response.json();
      lastContact = new Date();
      delete document.body.dataset.lost;
      replaceParts(state.parts);
      if (state.ended) return draw(state.figures);
      await draw(state.figures, isInView);
      busyMs = performance.now() - started;
    } catch {
      showLoss(lastContact);
    }
    await new Promise((resume) => setTimeout(resume, Math.max(PAUSE_MS, busyMs)));
  }
}

firstDrawing.then(follow);
