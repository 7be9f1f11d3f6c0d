// The look that all charts share.
"use strict";

const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1f2933" };
const BLUE = "#3b78b8", ORANGE = "#e08a2e", RED = "#c9453a", DARK = "#39434d", GREY = "#9aa5b1";

// Plotly reads tags and entities in every label, so each name passes through here.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Cut in the middle: names in a series tend to differ at the end.
function shortened(text, most = 32) {
  const letters = [...text], tail = Math.round(0.4 * most);
  return letters.length > most ? `${letters.slice(0, most - tail - 1).join("")}…${letters.slice(-tail).join("")}` : text;
}

function draw(node, traces, { xaxis, yaxis, ...layout }) {
  const axis = { automargin: true, fixedrange: true, zeroline: false, gridcolor: "#e9edf0" };
  const defaults = {
    font: FONT,
    height: 260,
    margin: { l: 10, r: 20, t: 10, b: 10 },
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: GREY, font: FONT, align: "left" },
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  };
  // No tool bar: it has a button that uploads the chart.
  const config = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };
  node.style.height = `${layout.height ?? defaults.height}px`;
  const axes = { xaxis: { ...axis, ...xaxis }, yaxis: { ...axis, ...yaxis } };
  return Plotly.react(node, traces, { ...defaults, ...layout, ...axes }, config);
}

// One row for each name, from the top down. Rows are numbers, so a name such as 007 stays as typed.
function rowAxis(names, letters) {
  return {
    tickvals: names.map((_, row) => row),
    ticktext: names.map((name) => `${plain(shortened(name, letters))}&nbsp;`),
    range: [Math.max(names.length, 1) - 0.5, -0.5],
    showgrid: false,
  };
}

// Adds a titled place for a chart to a grid, and returns it.
function panel(grid, title) {
  const chart = element("div");
  byId(grid).append(element("div", {}, element("h3", {}, title), chart));
  return chart;
}
