// Learning curves, of one run or of several seeds, against the rivals' levels.
"use strict";

const RUN_COLOURS = [BLUE, ORANGE, "#2f9e8f", "#c2569b", "#7a8b2e", "#56b4e9", "#8c5a3c"];
const LEVEL_STYLES = [[GREY, "dot"], ["#17703a", "dash"], [RED, "dashdot"], ["#6f4fb3", "longdash"], [DARK, "dash"]];

// `runs` names the seeds, and is empty for a single run.
function showCurves(curves, runs) {
  const nodes = curves.map((curve) => panel(curve.main ? "main-curves" : "other-curves", curve.title));
  const axis = byId("axis");

  function trace(line, _, lines) {
    const kind = line.validation ? "Validation" : "Training";
    const behind = !line.validation && lines.some((other) => other.validation && other.run === line.run);
    const color = runs.length ? RUN_COLOURS[line.run % RUN_COLOURS.length] : line.validation ? ORANGE : BLUE;
    return {
      name: runs.length ? plain(runs[line.run]) : kind,
      legendgroup: runs.length ? `run ${line.run}` : kind,
      showlegend: !(runs.length && behind),
      opacity: behind ? (runs.length ? 0.3 : 0.6) : 1,
      x: line[axis.value],
      y: line.values,
      mode: line.values.length < (behind ? 2 : 30) ? "lines+markers" : "lines",
      line: { color, width: line.validation ? 2.5 : 1.2 },
      hoverinfo: "x+y+name",
    };
  }

  function levels(curve) {
    const end = Math.max(...curve.lines.map((line) => line[axis.value].at(-1)));
    return curve.levels.map(([name, value], i) => {
      const [color, dash] = LEVEL_STYLES[i % LEVEL_STYLES.length];
      const label = `${plain(shortened(name, 40))}: ${number(value < 100 ? value : Math.round(value))}`;
      const line = { color, dash, width: 1.5 };
      return { name: label, x: [0, end], y: [value, value], mode: "lines", line, hoverinfo: "text", hovertext: label };
    });
  }

  axis.onchange = () =>
    curves.forEach((curve, i) =>
      draw(nodes[i], [...curve.lines.map(trace), ...levels(curve)], {
        height: curve.main ? 420 : 220,
        showlegend: curve.main || (!runs.length && curve.lines.some((line) => line.validation)),
        xaxis: { title: { text: axis.selectedOptions[0].text }, rangemode: "tozero" },
        yaxis: structuredClone(curve.axis),
      }),
    );
  axis.onchange();
}
