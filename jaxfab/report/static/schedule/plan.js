// The schedule's columns as linked records.
"use strict";

function records(columns) {
  const keys = Object.keys(columns);
  return columns[keys[0]].map((_, row) => {
    const record = {};
    for (const key of keys) record[key] = columns[key][row];
    return record;
  });
}

// A name as a search box can hold it: on one line.
const searchKey = (name) => name.replace(/[\r\n]+/g, " ").trim();

const plan = (() => {
  // `open` holds [from, to] in order. Each function takes a period.
  function calendar(open) {
    function opened(from, to) {
      const found = open.slice(countWhile(open, ([, end]) => end <= from), countWhile(open, ([begin]) => begin < to));
      return found.map(([begin, end]) => [Math.max(begin, from), Math.min(end, to)]);
    }
    function closed(from, to) {
      const edges = [from, ...opened(from, to).flat(), to];
      return edges.flatMap((edge, i) => (i % 2 === 0 && edge < edges[i + 1] ? [[edge, edges[i + 1]]] : []));
    }
    const minutes = (from, to) => (from < to ? opened(from, to).reduce((sum, [begin, end]) => sum + end - begin, 0) : 0);
    return { opened, closed, minutes };
  }

  // A row of the chart is a machine, or one of a resource. Its `uses` are {batch, from, until}, in order of time.
  const calendars = data.calendars.map(calendar);
  const machines = records(data.machines).map((machine) => ({ ...machine, calendar: calendars[machine.calendar], uses: [] }));
  const batches = records(data.batches);
  for (const batch of batches) {
    Object.assign(batch, { machine: machines[batch.machine], hours: calendars[batch.hours], conversionHours: calendars[batch.conversionHours], jobs: [], resources: [] });
    batch.machine.uses.push({ batch, from: batch.begin, until: batch.end });
  }
  const lanes = data.lanes.map(({ holds, ...lane }) => ({ ...lane, uses: holds.map(([batch, from, until]) => ({ batch: batches[batch], from, until })) }));
  for (const { resource, uses } of lanes) uses.forEach(({ batch }) => batch.resources.includes(resource) || batch.resources.push(resource));

  const lots = records(data.lots).map((lot) => ({ ...lot, key: searchKey(lot.name), jobs: [] }));
  // `serial` is the number that ends the name, for short bars, if no other lot has it.
  const serials = lots.map((lot) => lot.name.match(/\d+$/)?.[0]), sharing = new Map();
  for (const serial of serials) sharing.set(serial, (sharing.get(serial) ?? 0) + 1);
  lots.forEach((lot, row) => {
    lot.after = lot.after.map((other) => lots[other]);
    lot.serial = (sharing.get(serials[row]) === 1 && serials[row]) || lot.name;
  });

  const eligible = data.eligible.map((rows) => rows.map((row) => machines[row]));
  const jobs = records(data.jobs);
  for (const job of jobs) {
    job.lot = lots[job.lot];
    job.batch = batches[job.batch];
    job.machine = job.batch.machine;
    job.operation = data.operations[job.operation];
    job.eligible = eligible[job.eligible];
    if (job.lot.jobs.length) job.lot.jobs.at(-1).next = job;
    job.lot.jobs.push(job);
    job.batch.jobs.push(job);
  }
  for (const [row, machine, start] of data.moved) jobs[row].was = { machine, start };
  for (const row of data.kept) jobs[row].kept = true;
  for (const [row, rule] of data.exempt) jobs[row].exempt = rule;

  const usesBetween = ({ uses }, from, to) =>
    uses.slice(countWhile(uses, ({ until }) => until < from), countWhile(uses, (use) => use.from <= to));
  const closes = calendars.some((hours) => hours.closed(0, data.limit).length);
  return { machines, lanes, lots, jobs, closes, usesBetween, end: batches.reduce((end, batch) => Math.max(end, batch.end), 0) };
})();
