// Draws one view of the Gantt chart: some machines, over some time.
"use strict";

const drawGantt = (() => {
  const PALETTE = [
    "#8fbbe3", "#f6b772", "#96d08f", "#c6abe0", "#f0dc73", "#7fd3cf", "#f3a9c9", "#c9ab90", "#bccb6b", "#a3a9f0",
    "#cbe1f5", "#fbdcb6", "#cdebc6", "#e5d6f2", "#d9b94e", "#5fb5a0", "#dd8fbf", "#e8967a", "#6ea6c9", "#b7ece8",
  ];
  const ON_TIME = PALETTE[0], LATE = "#f0958c", OTHER = "#e6e9ec", MAINTENANCE = "#b4bcc5";
  const LABEL_SIZE = 11, MOST_MARKS = 300, MOST_KEYS = 40;
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `${LABEL_SIZE}px ${FONT.family}`;

  const productColour = (product) => PALETTE[product % PALETTE.length];
  const period = (start, end) => `${clock.at(start)} to ${clock.at(end)}`;

  function describe({ lot, machine, step, operation, conversion, start, end, wait }) {
    const lateness = lot.late ? `${clock.duration(lot.late)} late` : "on time";
    return [
      `Lot ${lot.name}, product ${data.products[lot.product]}`,
      `Step ${step}, ${operation}, on ${machine.name}`,
      period(start, end),
      `Waited ${clock.duration(wait)}${conversion ? `, with ${clock.duration(conversion)} of conversion` : ""}`,
      lot.due === null ? "No due time" : `Due at ${clock.at(lot.due)}, finishes ${lateness}`,
    ];
  }

  // A trace of bars. Each is {row, start, end, colour, lines, labels?, job?, standsOut?}.
  // The first of its labels that fits is shown.
  function trace(name, bars, perPixel, width, [from, to], pattern) {
    bars.sort((a, b) => Boolean(a.standsOut) - Boolean(b.standsOut)); // drawn last, so on top
    const pixels = (bar) => (Math.min(bar.end, to) - Math.max(bar.start, from)) / perPixel;
    const label = (bar) => bar.labels?.find((text) => pixels(bar) > 12 && ruler.measureText(text).width + 5 < pixels(bar));
    return {
      name,
      type: "bar",
      orientation: "h",
      width,
      y: bars.map((bar) => bar.row),
      // Cut at the edges, to keep labels in view; never too thin to see, even for a job of no minutes.
      base: bars.map((bar) => Math.max(bar.start, from)),
      x: bars.map((bar) => Math.max(pixels(bar), bar.standsOut ? 4 : 1) * perPixel),
      marker: {
        color: bars.map((bar) => bar.colour),
        line: { color: "#fff", width: bars.map((bar) => (pixels(bar) > 4 ? 0.75 : 0)) },
        pattern,
      },
      text: bars.map((bar) => plain(label(bar) ?? "")),
      textposition: "inside",
      insidetextanchor: "middle",
      constraintext: "none",
      textangle: 0,
      textfont: { size: LABEL_SIZE, color: bars.map((bar) => (bar.colour === BLUE ? "#fff" : FONT.color)) },
      hoverinfo: "text",
      hovertext: bars.map((bar) => bar.lines.map(plain).join("<br>")),
      customdata: bars.map((bar) => bar.job?.lot.key),
    };
  }

  // Maintenance windows, and the time before a machine is first free.
  function stops(machine, row, [from, to]) {
    const bar = (what, start, end) => (
      { row, start, end, colour: MAINTENANCE, lines: [`${machine.name}: ${what}`, period(start, end)] }
    );
    const bars = machine.available > from ? [bar("not yet available", 0, machine.available)] : [];
    for (const [start, minutes, every] of machine.maintenance) {
      if (every && (to - from + minutes) / every > MOST_MARKS) continue; // too dense to tell apart
      for (const offset of every ? clock.multiples(every, from - start - minutes, to - start) : [0]) {
        bars.push(bar("maintenance", start + offset, start + offset + minutes));
      }
    }
    return bars;
  }

  // A followed lot's release and due time.
  function milestones(lot, [from, to]) {
    const marks = [[lot.release, "released", DARK, "left"], [lot.due, "due", RED, "right"]];
    const shown = marks.filter(([x]) => x !== null && from <= x && x <= to);
    return {
      lines: shown.map(([x, , color]) => upright(x, { color, width: 2, dash: "dash" }, "above")),
      annotations: shown.map(([x, text, color]) => (
        { x, text, yref: "paper", y: 0, yanchor: "top", showarrow: false, font: { color } }
      )),
    };
  }

  const upright = (x, line, layer) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line, layer });

  function showLegend(view, jobs) {
    const products = [...new Set(jobs.filter(view.matches).map((job) => job.lot.product))].sort((a, b) => a - b);
    const keys = [[DARK, "Conversion"]];
    if (view.machines.some((machine) => machine.available || machine.maintenance.length)) {
      const hatched = `repeating-linear-gradient(135deg, ${MAINTENANCE} 0 2px, #fff 2px 4px)`;
      keys.push([hatched, "Maintenance, or not yet available"]);
    }
    if (view.lot) keys.push([`linear-gradient(#fff 35%, ${ORANGE} 35% 65%, #fff 65%)`, "Waiting"]);
    if (!jobs.every(view.matches)) keys.push([OTHER, "Other lots"]);
    if (view.lot) keys.unshift([BLUE, `Lot ${shortened(view.lot.name)}`]);
    else if (view.byLateness) keys.push([ON_TIME, "Lot on time"], [LATE, "Lot late"]);
    else if (products.length <= MOST_KEYS) keys.push(...products.map((p) => [productColour(p), shortened(data.products[p])]));
    byId("legend").replaceChildren(
      ...keys.map(([background, text]) => element("span", {}, element("i", { style: `background: ${background}` }), text)),
    );
  }

  // view: {machines, range, matches(job), lot, byLateness}. Only what is in view is drawn, which keeps it quick.
  return function (node, view) {
    const { machines, range, lot } = view, [from, to] = range;
    const rows = new Map(machines.map((machine, row) => [machine, row]));
    const names = machines.map((machine) => machine.name);
    const left = Math.max(20, ...names.map((name) => ruler.measureText(shortened(name)).width)) * 1.1 + 20, right = 40;
    const pixels = Math.max(node.clientWidth - left - right, 100), perPixel = (to - from) / pixels;
    const inView = (bar) => bar.end >= from && bar.start <= to;

    const jobs = plan.jobs.filter((job) => rows.has(job.machine) && job.end >= from && job.start - job.conversion <= to);
    const work = [], conversions = [], waits = [];
    for (const job of jobs) {
      const { start, end } = job, bar = { row: rows.get(job.machine), job, lines: describe(job) };
      const chosen = view.matches(job), product = data.products[job.lot.product];
      const usual = view.byLateness ? (job.lot.late ? LATE : ON_TIME) : productColour(job.lot.product);
      const colour = lot ? BLUE : usual;
      const labels = lot
        ? [`step ${job.step}, ${job.operation}`, job.operation, `${job.step}`]
        : [`${job.lot.name} · ${product}`, job.lot.name];
      const look = chosen ? { colour, labels, standsOut: job.lot === lot || start === end } : { colour: OTHER };
      work.push({ ...bar, start, end, ...look });
      if (job.conversion) {
        const begin = start - job.conversion;
        const lines = [`${job.machine.name} converts to ${product}, ${job.operation}`, period(begin, start)];
        conversions.push({ ...bar, start: begin, end: start, colour: chosen ? DARK : "#cdd2d8", lines });
      }
    }
    for (const job of lot?.jobs.filter((job) => job.wait && rows.has(job.machine)) ?? []) {
      const row = rows.get(job.machine);
      waits.push({ row, start: job.start - job.wait, end: job.start, colour: ORANGE, lines: describe(job) });
    }
    const bars = (name, list, width, pattern) => trace(name, list.filter(inView), perPixel, width, range, pattern);
    const hatching = { shape: "/", size: 5, solidity: 0.5, bgcolor: "#fff", fgcolor: MAINTENANCE };
    const traces = [
      bars("stops", machines.flatMap((machine, row) => stops(machine, row, range)), 0.8, hatching),
      bars("conversions", conversions, 0.5),
      bars("jobs", work, 0.8),
      bars("waits", waits, 0.16),
    ];

    const shifts = (to - from) / data.shiftMinutes > MOST_MARKS ? [] : clock.multiples(data.shiftMinutes, from, to);
    const { lines, annotations } = lot ? milestones(lot, range) : { lines: [], annotations: [] };
    showLegend(view, jobs);
    return draw(node, traces, {
      height: 66 + Math.max(machines.length, 1) * (machines.length > 15 ? 21 : 32),
      margin: { l: left, r: right, t: 44, b: 22 },
      barmode: "overlay",
      shapes: [...shifts.map((x) => upright(x, { color: GREY, width: 1 }, "below")), ...lines],
      annotations,
      xaxis: {
        ...clock.ticks(from, to, Math.max(pixels / 100, 2)),
        range: [from, to], side: "top", ticks: "outside", tickangle: 0, showgrid: false, fixedrange: false, automargin: false,
      },
      yaxis: { ...rowAxis(names), automargin: false },
    });
  };
})();
