// Selection rate, recall, precision and false-positive rate: of one label against the rest.
// Under regression, the errors and the intervals take their place.
"use strict";

/** The counts behind each rate. An action is *for* a label if it is that label, or else if it is not the first. */
const rates = (() => {
  const NAMES = {
    selection_rate: "Selection rate",
    recall: "Recall",
    precision: "Precision",
    false_positive_rate: "False-positive rate",
  };
  const sum = (counts) => counts.reduce((a, b) => a + b, 0);
  const hasOwnActions = ({ labels, actions }) => JSON.stringify(actions ?? labels) !== JSON.stringify(labels);

  /** Over everyone, so that all groups are about one label. Of many, one that never came is passed over. */
  function rarest({ labels, overall }) {
    const counts = labels.map((_, at) => sum(overall.confusion.map((row) => row[at])));
    return counts.lastIndexOf(Math.min(...counts.filter((count) => count || labels.length === 2)));
  }

  /** By rate: how many, and out of how many. */
  function counts(report, { confusion, cases }, label = rarest(report)) {
    const rows = hasOwnActions(report) ? confusion.slice(1) : [confusion[label]];
    const [hits, served] = [sum(rows.map((row) => row[label])), sum(rows.flat())];
    const came = sum(confusion.map((row) => row[label]));
    return {
      selection_rate: [served, cases],
      recall: [hits, came],
      precision: [hits, served],
      false_positive_rate: [served - hits, cases - came],
    };
  }

  /** Null where it has no cases, or depends on labels that are hidden. */
  function of(report, group, name) {
    if (!group.rounds) return null;
    const [hits, count] = counts(report, group)[name];
    return count && !report.unknown ? hits / count : null;
  }

  return { NAMES, hasOwnActions, rarest, counts, of };
})();

function groupRates() {
  const Z = 1.959964;
  const choice = byId("rates-label");
  let report, group, chosen;

  /** Wilson's 95% interval. */
  function interval(hits, count) {
    const half = Z * Math.sqrt((hits * (count - hits)) / count + Z ** 2 / 4);
    const end = (sign) => (hits + Z ** 2 / 2 + sign * half) / (count + Z ** 2);
    return [hits ? end(-1) : 0, hits < count ? end(1) : 1];
  }

  function rate(term, hits, count, lacking) {
    if (!count) return figure(term, "–", lacking);
    const shown = figure(term, words.percent(hits / count), interval(hits, count).map(words.percent).join(" to "));
    shown.title = `${words.number(hits)} of ${words.number(count)}`;
    return shown;
  }

  function drawErrors() {
    const { bias, rmse, coverage, width, cases } = group;
    choice.hidden = true;
    fill(byId("rates-title"), "Errors and 90% intervals");
    fill(
      byId("rates"),
      figure("Bias", words.signed(bias), "over the whole period", standing.hasWrongRisk(group)),
      figure("RMSE", words.size(rmse)),
      rate("Coverage", Math.round(coverage * cases), cases),
      figure("Width", words.size(width), "on average"),
    );
  }

  function draw() {
    byId("rates-hint").hidden = isRegression(report);
    if (isRegression(report)) return drawErrors();
    const { labels } = report;
    const label = labels.includes(chosen) ? labels.indexOf(chosen) : rates.rarest(report);
    const counts = rates.counts(report, group, label);
    const acts = rates.hasOwnActions(report) ? `Any action but ${words.label(report.actions[0])}, for` : "Actions for";
    choice.hidden = labels.length <= 2;
    fill(choice, ...labels.map((own, at) => new Option(String(own), at)));
    choice.value = label;
    fill(byId("rates-title"), choice.hidden ? `${acts} ${words.label(labels[label])}` : acts);
    if (report.unknown) return fill(byId("rates"), figure("Recall and precision", "unknown", "labels are hidden"));
    fill(
      byId("rates"),
      rate("Selection rate", ...counts.selection_rate, "no rounds"),
      rate("Recall", ...counts.recall, "it never came"),
      rate("Precision", ...counts.precision, "never the action"),
      rate("False-positive rate", ...counts.false_positive_rate, "it always came"),
    );
  }

  choice.addEventListener("change", () => {
    chosen = report.labels[choice.value];
    draw();
  });

  return (newReport, newGroup) => {
    [report, group] = [newReport, newGroup];
    draw();
  };
}
