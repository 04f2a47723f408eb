"use strict";

const AXIS = {
  automargin: true,
  exponentformat: "power",
  gridcolor: "#edf1f5",
  hoverformat: ".6~g",
  linecolor: "#c5ced8",
  minexponent: 5,
  separatethousands: true,
  title: { font: { size: 12 }, standoff: 10 },
  zeroline: false,
};

const THEME = {
  layout: {
    font: { color: "#46566a", family: getComputedStyle(document.body).fontFamily, size: 12 },
    hoverlabel: { bgcolor: "white", bordercolor: "#c5ced8", font: { color: "#1c2733" }, namelength: 60 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom" },
    margin: { b: 44, l: 70, r: 18, t: 12, pad: 4 },
    modebar: { bgcolor: "white", color: "#a9b4c0", activecolor: "#0072b2" },
    separators: ". ",
    xaxis: { ...AXIS, showline: true },
    yaxis: AXIS,
  },
};

// The buttons are listed so that none of Plotly's that lead off the page can appear.
const CONFIG = {
  displaylogo: false,
  doubleClick: "autosize",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  responsive: true,
  showTips: false,
  toImageButtonOptions: { scale: 2 },
};

const main = document.querySelector("main");
const boxes = () => [...main.querySelectorAll(".chart")];
let zoomedTime = null;

function timeRange(figure) {
  return [...(zoomedTime ?? figure.layout.meta.timeRange)];
}

// Give every chart over time the range that the reader chose in one of them.
function zoomTogether(source, change) {
  if (change["xaxis.range[0]"] === undefined && !change["xaxis.autorange"]) return;
  zoomedTime = change["xaxis.autorange"] ? null : [...source.layout.xaxis.range];
  for (const box of boxes().filter((box) => box.layout?.meta?.timeRange)) {
    Plotly.relayout(box, { "xaxis.range": timeRange(box) });
  }
}

async function draw(figures, needsRedrawing = () => true) {
  for (const [index, box] of boxes().entries()) {
    const figure = figures[index];
    const overTime = figure.layout.meta?.timeRange;
    const isNew = !box.layout;
    if (!isNew && !needsRedrawing(box)) continue;
    if (overTime) figure.layout.xaxis.range = timeRange(figure);
    // A constant uirevision keeps the reader's zoom and hidden traces through a redraw.
    await Plotly.react(box, figure.data, { ...figure.layout, template: THEME, uirevision: 1 }, CONFIG);
    if (overTime && isNew) box.on("plotly_relayout", (change) => zoomTogether(box, change));
    await new Promise((resume) => setTimeout(resume)); // lets the browser show it and scroll
  }
  main.setAttribute("aria-busy", "false");
}

const firstDrawing = draw(JSON.parse(document.getElementById("figures").textContent));
