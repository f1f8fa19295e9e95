// One group: what its status rests on, the best rule for it, and its regret and losses over time.
"use strict";

function groupDetail() {
  const SOURCES = {
    declared: "Declared in the model's settings",
    attribute: "From the features' own values",
    discovered: "Discovered by the search",
  };
  const regretChart = lineChart("regret-chart");
  const lossChart = lineChart("loss-chart");

  function origin(report, group) {
    if (group === report.overall) return "Every served, labelled round";
    if ("as_of_round" in group) return `Your question, as of round ${words.number(group.as_of_round)}`;
    const conditions = (group.where ?? []).map(words.condition).join(" and ");
    const isNamed = group.source === "declared" && conditions && conditions !== group.name;
    return SOURCES[group.source] + (isNamed ? `: ${conditions}` : "");
  }

  function lossLines(report, { series, rounds, baseline_rounds, baseline_loss, would_save }) {
    const servedBaseline =
      baseline_rounds === rounds && series.loss.every((sum, at) => sum === series.baseline_loss[at]);
    const line = (name, values, colour, dash) => ({ name, values, colour, dash });
    const lines = [];
    if (report.mode === "shadow" && servedBaseline) {
      lines.push(line("Ours, if live", series.learner_loss, "accent", []));
    } else {
      lines.push(line("Served", series.loss, "accent", []));
      if (report.mode === "shadow" && would_save)
        lines.push(line("If live", series.learner_loss, "good", [10, 3, 2, 3]));
    }
    if (baseline_loss !== null) {
      const share =
        baseline_rounds < rounds ? ` (${Math.floor((100 * baseline_rounds) / rounds)}% of rounds)` : "";
      lines.push(line(`Baseline${share}`, series.baseline_loss, "other", [6, 4]));
    }
    return [
      ...lines,
      line(
        "Best rule",
        series.loss.map((sum, at) => sum - series.regret[at]),
        "soft",
        [2, 3],
      ),
    ];
  }

  return (report, group) => {
    fill(byId("detail-name"), group.name);
    fill(byId("detail-status"), statusBadge(group.status));
    fill(byId("detail-origin"), origin(report, group));
    fill(byId("detail-verdict"), words.verdict(report, group));
    byId("charts").hidden = !group.rounds;
    // On a handful of rounds some rule is always perfect, and a regret of 0 would only reassure.
    byId("detail-rule").hidden = byId("regret-chart").hidden = group.status === "too_little_data";
    if (!group.rounds) return;

    const title = group.regret > 0 ? "The rule that would have done better" : "The best rule in hindsight";
    fill(byId("detail-rule"), element("span", "hint", title), group.rule);
    fill(byId("loss-title"), report.unit === "mistakes" ? "Mistakes" : "Cost");
    const { round, regret } = group.series;
    const colour = group.status === "failing" ? "bad" : "accent";
    regretChart(round, [{ name: "Regret", values: regret, colour, dash: [], filled: true }]);
    lossChart(round, lossLines(report, group));
  };
}
