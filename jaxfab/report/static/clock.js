// Minutes as a planner reads them: as dates when the factory has a start.
"use strict";

const clock = (() => {
  const DAY = 1440, shift = data.shiftMinutes;
  // The factory's wall clock is treated as UTC, so the reader's time zone moves nothing.
  const origin = data.start && Date.parse(`${data.start}Z`);
  const format = (options) => {
    const formatter = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
    return (minute) => formatter.format(origin + minute * 60000).replace(",", "");
  };
  const day = format({ weekday: "short", day: "numeric", month: "short" });
  const year = format({ year: "numeric" });
  const time = format({ hour: "2-digit", minute: "2-digit", hourCycle: "h23" });

  const at = (minute) =>
    data.start ? `${day(minute)} ${year(minute)} ${time(minute)}` : `minute ${number(minute)}`;

  function duration(minutes) {
    const parts = [[Math.floor(minutes / DAY), "d"], [Math.floor((minutes % DAY) / 60), "h"], [minutes % 60, "min"]];
    const shown = parts.filter(([amount]) => amount).map(([amount, unit]) => `${number(amount)} ${unit}`);
    return shown.join(" ") || "0 min";
  }

  function multiples(step, from, to) {
    const found = [];
    for (let k = Math.max(Math.ceil(from / step), 0); k * step <= to; k++) found.push(k * step);
    return found;
  }

  // At most `most` labels: on shift changes, or on round minutes within a shift.
  function ticks(from, to, most) {
    const least = (to - from) / most;
    const fine = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360].find((step) => step >= least && step < shift);
    const tickvals = multiples(fine ?? Math.ceil(least / shift) * shift, from, to);
    const label = (minute) =>
      data.start
        ? `${day(minute)}<br>${time(minute)}`
        : `shift ${number(Math.floor(minute / shift) + 1)}<br>${number(minute)} min`;
    return { tickvals, ticktext: tickvals.map(label) };
  }

  return { at, duration, multiples, ticks };
})();
