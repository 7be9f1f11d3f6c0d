// The schedule's columns as linked records.
"use strict";

const plan = (() => {
  function records(columns) {
    const keys = Object.keys(columns);
    return columns[keys[0]].map((_, row) => Object.fromEntries(keys.map((key) => [key, columns[key][row]])));
  }

  const machines = records(data.machines);
  // `key` is the name as a search box can hold it: on one line.
  const lots = records(data.lots).map((lot) => ({ ...lot, key: lot.name.replace(/[\r\n]+/g, " ").trim(), jobs: [] }));
  const jobs = records(data.jobs);
  for (const job of jobs) {
    job.lot = lots[job.lot];
    job.machine = machines[job.machine];
    job.operation = data.operations[job.operation];
    job.lot.jobs.push(job);
  }
  return { machines, lots, jobs, end: jobs.reduce((end, job) => Math.max(end, job.end), 0) };
})();
