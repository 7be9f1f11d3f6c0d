// What one view of the Gantt chart holds, as bars of several kinds.
"use strict";

const LOOK = {
  onTime: "#8fbbe3", late: "#f0958c", other: "#e6e9ec", otherConversion: "#cdd2d8", maintenance: "#b4bcc5",
  closed: "#f6f1e4", fold: "#e6dcc3", unattended: "#0b6b5d", lag: "#8a5cc2", kept: "#c2c8cf", moved: "#f6b772", new: "#7ccb7a", unmoved: "#bcd7f0",
};
const MOST_MARKS = 300;

const ganttBars = (() => {
  const PALETTE = [
    "#8fbbe3", "#f6b772", "#96d08f", "#c6abe0", "#f0dc73", "#7fd3cf", "#f3a9c9", "#c9ab90", "#bccb6b", "#a3a9f0",
    "#cbe1f5", "#fbdcb6", "#cdebc6", "#e5d6f2", "#d9b94e", "#5fb5a0", "#dd8fbf", "#e8967a", "#6ea6c9", "#b7ece8",
  ];
  const MOST_LAGS = 60, MOST_NAMES = 8, MOST_NOTES = 3, CROWD = 4000, CROWD_PIXELS = 8;
  const period = (start, end) => `${clock.at(start)} to ${clock.at(end)}`;

  // [colour, its meaning, its place in the legend]
  function key(job, { lot, colourBy }) {
    if (lot) return [BLUE, `Lot ${shortened(lot.name)}`, 0];
    if (colourBy === "lateness") return job.lot.late ? [LOOK.late, "Lot late", 1] : [LOOK.onTime, "Lot on time", 0];
    if (colourBy === "chance") {
      const level = job.lot.chance === null ? -1 : chanceLevel(job.lot.chance);
      return level < 0 ? [LOOK.kept, "No due time", -1] : [level ? CHANCES[level][1] : "#6ea6d6", CHANCES[level][2], level];
    }
    if (colourBy === "product") return [PALETTE[job.lot.product % PALETTE.length], shortened(data.products[job.lot.product]), job.lot.product];
    if (job.lot.new) return [LOOK.new, "New lot", 3];
    if (job.was) return [LOOK.moved, "Moved to another machine or day", 2];
    return job.kept ? [LOOK.kept, data.frozenUntil ? "Kept: begun or frozen" : "Kept: already begun", 0] : [LOOK.unmoved, "Same machine and day", 1];
  }

  function describe({ lot, machine, batch, step, operation, wait, lag, was, exempt }) {
    const conversion = batch.conversionHours.minutes(batch.begin, batch.converted), closed = batch.end - batch.start - batch.hours.minutes(batch.start, batch.end);
    const others = batch.jobs.filter((job) => job.lot !== lot).map((job) => job.lot.name);
    const company = others.length ? `, with ${others.slice(0, MOST_NAMES).join(", ")}${others.length > MOST_NAMES ? " and more" : ""}` : "";
    return [
      `Lot ${lot.name}, product ${data.products[lot.product]}, ${counted(lot.units, "unit")}`,
      lot.notes.slice(0, MOST_NOTES).map(([title, text]) => `${title}: ${shortened(text)}`).join("; "),
      `Step ${step}, ${operation}, on ${machine.name}`,
      period(batch.start, batch.end),
      closed && `${batch.unattended ? "Runs on unattended" : "Pauses"} for ${clock.duration(closed)} while closed${batch.hours === machine.calendar ? "" : " or without its people"}`,
      machine.capacity !== 1 && `A batch of ${batch.jobs.length}${machine.capacity ? ` in ${machine.capacity} places` : ""}${company}`,
      batch.resources.length && `Needs ${batch.resources.join(", ")}`,
      `Waited ${clock.hours(wait)}${conversion ? `; the conversion takes ${clock.hours(conversion)}` : ""}`,
      lag && `Then a lag of ${clock.duration(lag)}`,
      was && `Moved from ${was.machine}, ${clock.at(was.start)}`,
      exempt && `Kept, though it breaks a rule: ${exempt}`,
      lot.due === null ? "No due time" : `Due at ${clock.due(lot.due)}, finishes ${lot.late ? `${clock.duration(lot.late)} late` : "on time"}`,
    ].filter(Boolean);
  }

  // The longest first.
  function labels({ lot, batch, step, operation }, followed) {
    if (followed) return [`step ${step}, ${operation}`, operation];
    const count = batch.jobs.length;
    if (count === 1) return [`${lot.name} · ${data.products[lot.product]}`, lot.name, lot.serial];
    const all = (name) => batch.jobs.map((job) => job.lot[name]).join(", ");
    return [all("name"), all("serial"), `${lot.serial} +${count - 1}`, `${count} lots`, `×${count}`];
  }

  // Maintenance windows, and the time before a machine is first free.
  function stops(machine, from, to) {
    const bar = (what, start, end) => ({ start, end, colour: LOOK.maintenance, lines: [`${machine.name}: ${what}`, period(start, end)] });
    const bars = machine.available > from ? [bar("not yet available", 0, machine.available)] : [];
    for (const [start, minutes, every] of machine.maintenance) {
      if (every && (to - from + minutes) / every > MOST_MARKS) continue; // too dense to tell apart
      for (const offset of every ? multiples(every, from - start - minutes, to - start) : [0]) {
        bars.push(bar("maintenance", start + offset, start + offset + minutes));
      }
    }
    return bars;
  }

  // view: {rows, range, axis, matches(job), lot, colourBy}. A bar is {row, start, end, colour, lines?, labels?, job?, ...}.
  return function (view, perPixel) {
    const { rows, axis, lot } = view, [from, to] = view.range.map(axis.minute);
    const bars = { closed: [], stops: [], pauses: [], conversions: [], jobs: [], unattended: [], lags: [], waits: [] }, keys = new Map();
    const add = (kind, bar) => bar.end >= from && bar.start <= to && bars[kind].push(bar);
    const seen = ([start, end]) => axis.place(end) - axis.place(start) >= 2 * perPixel;

    // Work that stops for closed time: a bar for each part, joined by thin ones.
    function addParts(kind, bar, calendar) {
      let start = bar.start;
      for (const [closes, opens] of calendar.closed(bar.start, bar.end).filter(seen)) {
        if (closes > start) add(kind, { ...bar, start, end: closes });
        add("pauses", { ...bar, start: closes, end: opens, labels: undefined, several: false });
        start = opens;
      }
      add(kind, { ...bar, start });
    }

    // Of jobs that share a bar, the one whose colour most needs to be seen. Products are all equal.
    function foremost(jobs) {
      const chosen = jobs.filter(view.matches).map((job) => [job, ...key(job, view)]);
      const pressing = (a, b) => (view.colourBy !== "product" && b[3] > a[3] ? b : a);
      const [job, colour, ...legend] = chosen.reduce(pressing, chosen[0] ?? [jobs[0], LOOK.other, "Other lots", Infinity]);
      keys.set(legend[0] + colour, [colour, ...legend]);
      return { job, colour, chosen: chosen.length > 0 };
    }

    // In a crowded view, batches that touch and are too thin to tell apart share one bar.
    function together(uses) {
      const groups = [], pixels = (start, end) => (axis.place(end) - axis.place(start)) / perPixel;
      for (const use of uses) {
        const last = groups.at(-1);
        if (last && pixels(last[0].from, use.until) < CROWD_PIXELS && pixels(last.at(-1).until, use.from) < 1) last.push(use);
        else groups.push([use]);
      }
      return groups;
    }

    function addCrowd(row, uses) {
      const jobs = uses.flatMap(({ batch }) => batch.jobs), start = uses[0].from, end = uses.at(-1).until;
      const lines = [`${counted(jobs.length, "job")}: zoom in to tell them apart`, period(start, end)];
      add("jobs", { row, start, end, colour: foremost(jobs).colour, lines });
    }

    function addUse(row, { batch, from, until }, isMachine) {
      const { job, colour, chosen } = foremost(batch.jobs);
      const { name } = batch.machine, calendar = batch.hours, bar = { row, job, colour, lines: describe(job) };
      if (chosen || lot) bar.labels = labels(job, job.lot === lot);
      if (chosen) Object.assign(bar, { standsOut: job.lot === lot || batch.start === batch.end, several: batch.jobs.length > 1 });
      if (!isMachine) return add("jobs", { ...bar, start: from, end: until, labels: bar.labels && [`${job.lot.name} on ${name}`, job.lot.name, job.lot.serial] });

      (batch.unattended ? add : addParts)("jobs", { ...bar, start: batch.start, end: batch.end }, calendar);
      if (batch.unattended && chosen) {
        for (const [start, end] of calendar.closed(batch.start, batch.end)) add("unattended", { row, start, end, colour: LOOK.unattended });
      }
      if (batch.begin < batch.start) {
        const ahead = batch.jobs.some((other) => other.arrival > batch.begin) ? ", ahead of the lot's arrival" : "";
        const lines = [`${name} converts to ${data.products[job.lot.product]}, ${job.operation}${ahead}`, period(batch.begin, batch.converted)];
        const conversion = { row, job, colour: chosen ? DARK : LOOK.otherConversion, lines };
        if (batch.begin < batch.converted) addParts("conversions", { ...conversion, start: batch.begin, end: batch.converted }, batch.conversionHours);
        const held = [`${name} is set up, and held for lot ${job.lot.name}`, period(batch.converted, batch.start)];
        if (batch.converted < batch.start) add("pauses", { ...conversion, start: batch.converted, end: batch.start, lines: held });
      }
    }

    const inView = rows.map((line) => plan.usesBetween(line, from, to)), crowded = inView.flat().length > CROWD;
    rows.forEach((line, row) => {
      for (const uses of crowded ? together(inView[row]) : inView[row].map((use) => [use])) {
        if (uses.length > 1) addCrowd(row, uses);
        else addUse(row, uses[0], !line.resource);
      }
      if (line.resource) return;
      const folded = ([start, end]) => axis.foldAt(start)?.to >= end;
      const closed = line.calendar.closed(from, to).filter((gap) => seen(gap) && !folded(gap));
      if (closed.length <= MOST_MARKS) for (const [start, end] of closed) add("closed", { row, start, end, colour: LOOK.closed });
      for (const bar of stops(line, from, to)) add("stops", { ...bar, row });
    });

    const rowOf = new Map(rows.map((line, row) => [line, row]));
    for (const job of (lot?.jobs ?? plan.jobs).filter((job) => (lot || job.lag) && rowOf.has(job.machine) && view.matches(job))) {
      const { start, end } = job.batch, bar = { row: rowOf.get(job.machine), job };
      const lines = [`Lot ${job.lot.name} cannot go on for ${clock.duration(job.lag)} after ${job.operation}`, period(end, end + job.lag)];
      if (job.lag) add("lags", { ...bar, start: end, end: end + job.lag, colour: LOOK.lag, lines });
      const waited = lot && job.wait ? job.machine.calendar.opened(job.arrival, start) : [];
      for (const [opens, closes] of waited) add("waits", { ...bar, start: opens, end: closes, colour: ORANGE, lines: describe(job) });
    }
    if (!lot && bars.lags.length > MOST_LAGS) bars.lags = []; // they would only cover each other
    return { bars, keys: [...keys.values()].sort((a, b) => a[2] - b[2]) };
  };
})();
