// Under regression a report holds sums. These turn them into the label's units. Nothing here touches the page.
"use strict";

const isRegression = (report) => report.task === "regression";

const means = (() => {
  const FEWEST_ROUNDS = 20;

  const rmse = (loss, rounds) => Math.sqrt(Math.max(loss, 0) / rounds);

  /** How far the RMSE falls if `gain` is taken from a sum of squared errors. */
  const fall = (loss, gain, rounds) => rmse(loss, rounds) - rmse(loss - gain, rounds);

  /** A group's RMSE less that of its best rule. */
  const regret = ({ loss, regret, rounds }) => (rounds ? fall(loss, regret, rounds) : null);

  /**
   * The mean at each point of a running sum, over the tenth of the period before it. That stretch is
   * lengthened until it holds a few rounds. Null before the first round.
   */
  function moving(sums, rounds) {
    const reach = Math.ceil((sums.length - 1) / 10);
    return sums.map((sum, at) => {
      let from = Math.max(0, at - reach);
      while (from > 0 && rounds[at] - rounds[from] < FEWEST_ROUNDS) from -= 1;
      return rounds[at] > rounds[from] ? (sum - sums[from]) / (rounds[at] - rounds[from]) : null;
    });
  }

  const movingRmse = (losses, rounds) => moving(losses, rounds).map((mean) => mean && rmse(mean, 1));

  /** The sums leave out the rounds that were answered before any spread was known, which come first. */
  function movingBias({ series, rounds, risk }) {
    const excess = series.expected.map((sum, at) => sum - series.observed[at]);
    const tested = series.rounds.map((count) => Math.max(0, count - (rounds - risk.rounds)));
    return moving(excess, tested);
  }

  return { rmse, fall, regret, movingRmse, movingBias };
})();
