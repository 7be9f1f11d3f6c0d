// Minutes as a planner reads them: as dates in the factory's local time, when it has a start.
"use strict";

const DAY = 1440;

// How many of the sorted `items` come before the first for which `passed` is false.
function countWhile(items, passed) {
  let low = 0, high = items.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (passed(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

function multiples(step, from, to) {
  const found = [];
  for (let k = Math.max(Math.ceil(from / step), 0); k * step <= to; k++) found.push(k * step);
  return found;
}

const clock = (() => {
  const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" "), MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
  const dated = Boolean(data.start), changes = data.clockChanges;
  // The factory's wall clock is treated as UTC, so the reader's time zone moves nothing.
  const origin = dated ? Date.parse(`${data.start}Z`) / 60000 : 0, midnight = Math.floor(origin / DAY) * DAY;
  const ahead = (minute) => changes[Math.max(countWhile(changes, ([from]) => from <= minute) - 1, 0)]?.[1] ?? 0;

  // What the wall clock shows, in minutes from the midnight before the start; and back.
  const wall = (minute) => origin - midnight + minute + ahead(minute);
  function fromWall(shown) {
    const plain = shown - (origin - midnight);
    return plain - ahead(plain - ahead(plain));
  }

  const local = (minute) => new Date((midnight + wall(minute)) * 60000);
  const weekday = (minute) => WEEKDAYS[local(minute).getUTCDay()];
  const date = (minute) => `${local(minute).getUTCDate()} ${MONTHS[local(minute).getUTCMonth()]}`;
  const day = (minute) => `${weekday(minute)} ${date(minute)}`;
  const time = (minute) => local(minute).toISOString().slice(-13, -8);
  const dayOf = (minute) => Math.floor(wall(minute) / DAY);
  const at = (minute) => (dated ? `${day(minute)} ${local(minute).getUTCFullYear()} ${time(minute)}` : `minute ${number(minute)}`);

  // For a table: without the year if it is near, and shorter still on or around the day `today`.
  function brief(minute, today) {
    if (!dated) return number(minute);
    if (dayOf(minute) === today) return time(minute);
    if (Math.abs(dayOf(minute) - today) < 7) return `${weekday(minute)} ${time(minute)}`;
    return Math.abs(minute) < 180 * DAY ? `${day(minute)} ${time(minute)}` : at(minute);
  }

  // A lot that is due at midnight was ordered for the day that ends then.
  const due = (minute, format = at) => (dated && time(minute) === "00:00" ? format(minute - 1).replace("23:59", "24:00") : format(minute));

  const words = (parts) => parts.filter(([amount]) => amount).map(([amount, unit]) => `${number(amount)} ${unit}`).join(" ") || "0 min";
  const duration = (minutes) => words([[Math.floor(minutes / DAY), "d"], [Math.floor((minutes % DAY) / 60), "h"], [minutes % 60, "min"]]);
  // For open time, of which a day does not hold 24 hours.
  const hours = (minutes) => words([[Math.floor(minutes / 60), "h"], [minutes % 60, "min"]]);

  return { dated, wall, fromWall, weekday, date, day, time, at, brief, due, duration, hours };
})();
