// Times in words and on axes. All are in UTC, like the service's own sentences.
"use strict";

const dates = (() => {
  const [MINUTE, DAY] = [60, 86_400];
  const DATE = { day: "numeric", month: "short" };
  const CLOCK = { hour: "2-digit", minute: "2-digit" };
  const seconds = (time) => Date.parse(time) / 1000;
  const write = (at, parts) => new Date(at * 1000).toLocaleString("en-GB", { ...parts, timeZone: "UTC" });

  /** A date, with the time of day unless that is midnight. */
  function full(time) {
    const at = seconds(time);
    return write(at, { ...DATE, year: "numeric" }) + (at % DAY ? `, ${write(at, CLOCK)} UTC` : "");
  }

  function tick(at, step) {
    if (step >= 365 * DAY) return write(at, { year: "numeric" });
    if (step >= 28 * DAY) return write(at, { month: "short", year: "numeric" });
    if (step >= DAY || at % DAY === 0) return write(at, DATE);
    return write(at, step < MINUTE ? { ...CLOCK, second: "2-digit" } : CLOCK);
  }

  /**
   * Where a series is drawn: which of its `points`, and the place of each. It goes by time only if every
   * point has one and they are spread out. Of the points that share a time, the last is drawn.
   */
  function axis({ round, time }) {
    const times = time.map(seconds);
    const all = round.map((_, at) => at);
    const isDated = time.every(Boolean) && new Set(times).size > 2 && times.at(-1) - times[0] >= MINUTE;
    if (!isDated) {
      const span = `from round ${round[0].toLocaleString("en-US")} to ${round.at(-1).toLocaleString("en-US")}`;
      return { isDated, points: all, places: round, span };
    }
    const points = all.filter((at) => at === 0 || times[at] !== times[at + 1]);
    const span = `from ${full(time[0])} to ${full(time.at(-1))}`;
    return { isDated, points, places: points.map((at) => times[at]), span };
  }

  return { full, tick, axis };
})();
