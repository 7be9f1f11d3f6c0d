// A lot's way through the plant, and what ran while it waited.
"use strict";

const lotLink = (lot) => element("button", { className: "link", onclick: () => gantt.follow(lot.key) }, lot.name);
const joined = (items, separator) => items.flatMap((item, i) => (i ? [separator, item] : [item]));
const cell = (...children) => element("td", {}, ...children);
const numberCell = (text) => element("td", { className: "number" }, text);

// headers: titles, of which those in `numbers` stand to the right.
function table(headers, numbers, rows) {
  const titles = headers.map((title) => element("th", { className: numbers.includes(title) ? "number" : "" }, title));
  return element("table", {}, element("thead", {}, element("tr", {}, ...titles)), element("tbody", {}, ...rows));
}

// Fills a table's body with a row for the first few `items`, for more at each click, and for all that are `printed`.
function showInParts(body, items, row, { button, status, first, printed }) {
  let wanted = first;
  function show(count) {
    while (body.rows.length > count) body.deleteRow(-1);
    for (const item of items.slice(body.rows.length, count)) body.append(row(item));
    status.textContent = `Showing ${number(body.rows.length)} of ${number(items.length)}.`;
    button.parentElement.hidden = body.rows.length === items.length;
  }
  button.onclick = () => show((wanted *= 4));
  window.addEventListener("beforeprint", () => document.body.classList.contains("lists-only") || show(Math.max(wanted, printed)));
  window.addEventListener("afterprint", () => show(wanted));
  show(wanted);
}

// The batches that, while a job waited, took a machine that could have done it or a resource that it needs.
function ranInstead(job) {
  const { arrival, batch: own } = job, found = new Map();
  const lanes = own.resources.length ? plan.lanes.filter((lane) => own.resources.includes(lane.resource)) : [];
  for (const row of job.wait ? new Set([job.machine, ...job.eligible, ...lanes]) : []) {
    for (const { batch, from, until } of plan.usesBetween(row, arrival, own.start)) {
      const minutes = batch.machine.calendar.minutes(Math.max(from, arrival), Math.min(until, own.start));
      const had = found.get(batch);
      if (had?.row === row) had.minutes += minutes;
      else if (minutes && batch !== own && !had) found.set(batch, { batch, minutes, row, resource: row.resource });
    }
  }
  return [...found.values()].sort((a, b) => b.minutes - a.minutes);
}

function result({ due, late, finish }) {
  if (due === null) return "no due time";
  return late ? `${clock.duration(late)} late` : finish < due ? `${clock.duration(due - finish)} to spare` : "just on time";
}

function lotSteps(lot) {
  const SHOWN = 3, MOST = 100;

  function instead(job) {
    const lines = ranInstead(job).flatMap(({ batch, minutes, resource }) => batch.jobs.map(({ lot: other }) => () => {
      const where = `${resource ? `holding ${resource} ` : ""}on ${batch.machine.name}`;
      const due = other.due === null ? "" : `due ${clock.due(other.due, clock.brief)}, `;
      return element("div", {}, lotLink(other), ` for ${clock.hours(minutes)} ${where} `, element("small", {}, `(${due}${result(other)})`));
    }));
    if (!lines.length && job.wait) {
      const converting = job.machine.calendar.minutes(Math.max(job.arrival, job.batch.begin), job.batch.converted);
      const staffed = job.batch.hours.minutes(job.arrival, job.batch.start) >= job.wait && job.batch.conversionHours.minutes(job.arrival, job.batch.begin) >= job.wait - converting;
      return [converting >= job.wait ? "Only its own conversion" : staffed ? "Nothing: the machine was kept free" : `Nothing, but ${job.batch.resources.join(" or ")} was away for some of it`];
    }
    const made = lines.slice(0, MOST).map((line) => line());
    if (made.length <= SHOWN + 1) return made;
    const rest = `${number(lines.length - SHOWN)} more${lines.length > MOST ? `, of which the longest ${MOST - SHOWN}` : ""}`;
    return [...made.slice(0, SHOWN), element("details", {}, element("summary", {}, rest), ...made.slice(SHOWN))];
  }

  const rows = lot.jobs.map((job) => {
    const { start, end, jobs } = job.batch, notes = [jobs.length > 1 && `in a batch of ${jobs.length} lots`, job.lag && `then a lag of ${clock.duration(job.lag)}`];
    return element(
      "tr", {},
      cell(`${job.step}, ${job.operation}`, ...notes.filter(Boolean).map((note) => element("div", {}, element("small", {}, note)))),
      cell(job.machine.name),
      ...[clock.brief(job.arrival), job.wait ? clock.hours(job.wait) : "", clock.brief(start), clock.brief(end)].map(numberCell),
      cell(...instead(job)),
    );
  });
  const after = lot.after.map((other) => element("span", {}, lotLink(other), ` (${clock.at(other.finish)})`));
  const times = ["Arrives", "Waits", "Start", "End"];
  return [
    element("h3", {}, `Lot ${lot.name}: ${counted(lot.units, "unit")} of ${data.products[lot.product]}`),
    element(
      "p", {},
      ...lot.notes.map(([title, text]) => `${title}: ${text}. `),
      lot.release ? `Released at ${clock.at(lot.release)}. ` : "",
      ...(after.length ? ["Cannot begin until these are finished: ", ...joined(after, ", "), ". "] : []),
      lot.due === null ? "" : `Due at ${clock.due(lot.due)}. `,
      `${lot.finished ? "Finished at" : "Not finished in this plan; estimated for"} ${clock.at(lot.finish)}: ${result(lot)}.`,
      Number.isFinite(lot.chance) ? ` On time in ${percent(lot.chance)} of the plays.` : "",
    ),
    element("div", { className: "wide" }, table(["Step", "Machine", ...times, "What ran instead"], times, rows)),
  ];
}
