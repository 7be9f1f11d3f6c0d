// Draws one view of the Gantt chart: some rows, over some time.
"use strict";

const drawGantt = (() => {
  const LABEL_SIZE = 11, SMALL_SIZE = 10, MOST_KEYS = 40, BAR = 0.8, FAINT = "#5b6773";
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `${LABEL_SIZE}px ${FONT.family}`;
  const widthOf = (text) => ruler.measureText(text).width;

  // Gives each job the longest label that fits in it; or else one that fits upright, or in the idle time after it.
  function placeLabels(bars, perPixel, rowPixels, right) {
    const taken = new Map();
    for (const bar of [...bars.jobs, ...bars.conversions, ...bars.stops, ...bars.pauses].sort((a, b) => b.left - a.left)) {
      bar.free = ((taken.get(bar.row) ?? right) - bar.right) / perPixel;
      taken.set(bar.row, bar.left);
    }
    for (const bar of bars.jobs.filter((bar) => bar.labels)) {
      const fitting = (room, labels = bar.labels) => (room > 7 ? labels.find((text) => widthOf(text) <= room) : undefined);
      bar.label = fitting(bar.pixels - 4);
      if (!bar.label && bar.pixels >= SMALL_SIZE) bar.upright = fitting((BAR * rowPixels - 1) * (LABEL_SIZE / SMALL_SIZE));
      if (!bar.label && !bar.upright) bar.beside = fitting(bar.free - 8, bar.labels.slice(-1));
    }
  }

  const inkOn = (bar) => ({ [BLUE]: "#fff", [LOOK.other]: FAINT })[bar.colour] ?? FONT.color;

  function trace(name, bars, width, perPixel, marker) {
    bars.sort((a, b) => Boolean(a.standsOut) - Boolean(b.standsOut)); // drawn last, so on top
    const outlined = (bar) => bar.several && bar.pixels > 4;
    return {
      name,
      type: "bar",
      orientation: "h",
      width,
      y: bars.map((bar) => bar.row),
      base: bars.map((bar) => bar.left),
      // Never too thin to see, even for a job of no minutes.
      x: bars.map((bar) => Math.max(bar.pixels, bar.standsOut ? 4 : 1) * perPixel),
      marker: {
        color: bars.map((bar) => bar.colour),
        line: {
          color: bars.map((bar) => (outlined(bar) ? DARK : "#fff")),
          width: bars.map((bar) => (outlined(bar) ? 1.5 : bar.pixels > 4 && bar.lines ? 0.75 : 0)),
        },
        ...marker,
      },
      text: bars.map((bar) => plain(bar.label ?? "")),
      textposition: "inside",
      insidetextanchor: "middle",
      constraintext: "none",
      textangle: 0,
      textfont: { size: LABEL_SIZE, color: bars.map(inkOn) },
      hoverinfo: bars[0]?.lines ? "text" : "skip",
      hovertext: bars.map((bar) => bar.lines?.map(plain).join("<br>")),
      customdata: bars.map((bar) => bar.job?.lot.key),
    };
  }

  function traces(bars, view, perPixel) {
    const of = (name, width, marker, list = bars[name]) => trace(name, list, width, perPixel, marker);
    const hatching = { shape: "/", size: 5, solidity: 0.5, bgcolor: "#fff", fgcolor: LOOK.maintenance };
    const upright = bars.jobs.filter((bar) => bar.upright), beside = bars.jobs.filter((bar) => bar.beside);
    return [
      of("closed", 1),
      of("folds", view.rows.length),
      of("stops", BAR, { pattern: hatching }),
      of("pauses", 0.2),
      of("conversions", 0.5),
      of("jobs", BAR),
      { ...of("unattended", 0.14), offset: -BAR / 2 },
      { ...of("lags", view.lot ? 0.16 : 0.12), offset: view.lot ? 0.3 : 0.39 },
      { ...of("waits", 0.16), offset: 0.3 },
      {
        ...of("upright labels", BAR, { color: "rgba(0,0,0,0)", line: { width: 0 } }, upright),
        text: upright.map((bar) => plain(bar.upright)),
        textangle: -90,
        textfont: { size: SMALL_SIZE, color: upright.map(inkOn) },
        hoverinfo: "skip",
      },
      {
        name: "labels beside",
        type: "scatter",
        mode: "text",
        x: beside.map((bar) => bar.right + 2 * perPixel),
        y: beside.map((bar) => bar.row),
        text: beside.map((bar) => plain(bar.beside)),
        textposition: "middle right",
        textfont: { size: SMALL_SIZE, color: FAINT },
        hoverinfo: "skip",
      },
    ];
  }

  const vertical = (x, line, layer) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line, layer });

  // The time of planning again, and a followed lot's release and due time.
  function milestones({ lot, axis, range: [left, right] }) {
    const marks = [
      [data.now, "now", FONT.color, "solid", "right"],
      [data.frozenUntil, "end of the freeze", FONT.color, "dot", "left"],
      [lot?.release || null, "released", DARK, "dash", "center"],
      [lot?.due, "due", RED, "dash", "center"],
    ];
    const shown = marks.filter(([time]) => Number.isFinite(time)).map(([time, ...rest]) => [axis.place(time), ...rest]).filter(([x]) => left <= x && x <= right);
    return {
      lines: shown.map(([x, , color, dash]) => vertical(x, { color, width: 2, dash }, "above")),
      annotations: shown.map(([x, text, color, , xanchor]) => ({ x, text, xanchor, yref: "paper", y: 0, yanchor: "top", showarrow: false, font: { color } })),
    };
  }

  function showLegend(bars, colours) {
    const stripe = (colour) => `background: linear-gradient(#fff 35%, ${colour} 35% 65%, #fff 65%)`;
    const keys = [
      ...(colours.length <= MOST_KEYS ? colours.map(([colour, text]) => [true, `background: ${colour}`, text]) : []),
      [bars.conversions.length, `background: ${DARK}`, "Conversion"],
      [bars.jobs.some((bar) => bar.several), `border: 1.5px solid ${DARK}`, "Several lots in one batch"],
      [bars.unattended.length, `background: linear-gradient(${LOOK.unattended} 30%, ${LOOK.other} 30%)`, "Runs on unattended"],
      [bars.pauses.length, stripe(GREY), "Paused, or held for a lot"],
      [bars.waits.length, stripe(ORANGE), "Waiting"],
      [bars.lags.length, stripe(LOOK.lag), "Lag"],
      [bars.stops.length, `background: repeating-linear-gradient(135deg, ${LOOK.maintenance} 0 2px, #fff 2px 4px)`, "Maintenance, or not yet available"],
      [bars.closed.length, `background: ${LOOK.closed}`, "Closed"],
      [bars.folds.length, `background: ${LOOK.fold}; width: 5px`, "Closed time, folded"],
    ];
    byId("legend").replaceChildren(...keys.filter(([shown]) => shown).map(([, style, text]) => element("span", {}, element("i", { style }), text)));
  }

  // Only what is in view is drawn, which keeps it quick.
  return function (node, view) {
    const { rows, range, axis } = view, [from, to] = range;
    const letters = node.clientWidth < 600 ? 14 : 32, names = rows.map((row) => row.name);
    const left = Math.max(20, ...names.map((name) => widthOf(shortened(name, letters)))) * 1.1 + 20, right = 36;
    const perPixel = (to - from) / Math.max(node.clientWidth - left - right, 100), rowPixels = rows.length > 20 ? 21 : view.lot ? 28 : 34;

    const { bars, keys } = ganttBars(view, perPixel);
    const folds = axis.folds.filter((fold) => fold.right > from && fold.left < to);
    const middle = (rows.length - 1) / 2;
    bars.folds = folds.length > MOST_MARKS ? [] : folds.map((fold) => ({ row: middle, start: fold.from, end: fold.to, colour: LOOK.fold }));
    for (const bar of Object.values(bars).flat()) {
      // Cut at the edges, to keep labels in view.
      bar.left = Math.max(axis.place(bar.start), from);
      bar.right = Math.min(axis.place(bar.end), to);
      bar.pixels = (bar.right - bar.left) / perPixel;
    }
    placeLabels(bars, perPixel, rowPixels, to);
    showLegend(bars, keys);

    const { lines, annotations } = milestones(view), machines = rows.filter((row) => !row.resource).length;
    const shapes = [...axis.rules(range, MOST_MARKS).map((x) => vertical(x, { color: GREY, width: 1 }, "below")), ...lines];
    if (machines && machines < rows.length) {
      shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: machines - 0.5, y1: machines - 0.5, line: { color: DARK, width: 1, dash: "dot" } });
    }
    const yaxis = { ...rowAxis(names, letters), automargin: false };
    yaxis.ticktext = yaxis.ticktext.map((text, row) => (rows[row].resource ? `<i>${text}</i>` : text));
    return draw(node, traces(bars, view, perPixel), {
      width: node.clientWidth,
      height: 66 + Math.max(rows.length, 1) * rowPixels,
      margin: { l: left, r: right, t: 44, b: 22 },
      barmode: "overlay",
      shapes,
      annotations,
      xaxis: {
        ...axis.ticks(range, perPixel),
        range: [from, to], side: "top", ticks: "outside", tickangle: 0, showgrid: false, fixedrange: false, automargin: false,
      },
      yaxis,
    });
  };
})();
