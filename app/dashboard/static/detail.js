// One group: what its status rests on, the best rule for it, its figures over time, and its rates or errors.
"use strict";

function groupDetail() {
  const SOURCES = {
    declared: "Declared in the model's settings",
    attribute: "From the features' own values",
    discovered: "Discovered by the search",
  };
  const drawRates = groupRates();
  const riskChart = lineChart("risk-chart");
  const regretChart = lineChart("regret-chart");
  const lossChart = lineChart("loss-chart");

  function origin(report, group) {
    if (group === report.overall) return report.rounds ? "Every served, labelled round" : "Every decision";
    if (group.incident) return `The group of incident ${group.incident}`;
    if ("as_of_round" in group) return `Your question, as of round ${words.number(group.as_of_round)}`;
    const conditions = (group.where ?? []).map(words.condition).join(" and ");
    const isNamed = group.source === "declared" && conditions && conditions !== group.name;
    return SOURCES[group.source] + (isNamed ? `: ${conditions}` : "");
  }

  function lossLines(report, { series, rounds, baseline_rounds, baseline_loss, would_save }) {
    const servedBaseline =
      baseline_rounds === rounds && series.loss.every((sum, at) => sum === series.baseline_loss[at]);
    const line = (name, sums, colour, dash) => {
      const values = isRegression(report) ? means.movingRmse(sums, series.cases) : sums;
      return { name, values, colour, dash };
    };
    const lines = [];
    if (report.mode === "shadow" && servedBaseline && !report.unknown) {
      lines.push(line("Ours, if live", series.learner_loss, "accent", []));
    } else {
      lines.push(line("Served", series.loss, "accent", []));
      if (report.mode === "shadow" && would_save)
        lines.push(line("If live", series.learner_loss, "good", [10, 3, 2, 3]));
    }
    // The series does not say which rounds had a baseline, so it has a mean only if all of them did.
    if (baseline_loss !== null && !report.unknown && (baseline_rounds === rounds || !isRegression(report))) {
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

  function drawRisk(report, group, axis) {
    const colour = standing.hasWrongRisk(group) ? "bad" : "accent";
    if (isRegression(report)) {
      fill(byId("risk-title"), "Bias: forecast less label");
      return riskChart(axis, [{ name: "Moving average", values: means.movingBias(group), colour, dash: [], filled: true }]);
    }
    fill(byId("risk-title"), `How often ${words.label(group.risk.label)} came`);
    riskChart(axis, [
      { name: "Observed", values: group.series.observed, colour, dash: [] },
      { name: "Expected", values: group.series.expected, colour: "soft", dash: [6, 4] },
    ]);
  }

  return (report, group) => {
    fill(byId("detail-name"), group.name);
    byId("group-decisions").hidden = !group.where;
    byId("group-decisions").onclick = () => askForDecisions({ name: group.name, where: group.where });
    fill(byId("detail-status"), statusBadge(report, group));
    fill(byId("detail-origin"), origin(report, group));
    const unknown = group.unknown_features ?? [];
    fill(byId("detail-unknown"), unknown.map(({ note }) => note).join(" "));
    byId("detail").classList.toggle("misspelt", unknown.length > 0);
    const seenOnly = report.unknown && group.rounds ? " That leaves out the decisions whose labels are hidden." : "";
    fill(byId("detail-verdict"), words.verdict(report, group) + seenOnly);
    fill(byId("detail-risk"), words.riskVerdict(group));
    fill(byId("detail-echo"), words.echoNote(report, group));
    const open = standing.current(report).filter((incident) => standing.isAbout(incident, group));
    // The rest is about the whole period, and may say less than an incident does, or even the opposite.
    const isUnsaid = ["open_incident", "broken_input"].includes(standing.of(report, group));
    fill(byId("detail-incident"), isUnsaid ? open.map(({ summary }) => summary).join(" ") : "");
    decided.draw(byId("detail-decided"), report, group);
    byId("charts").hidden = byId("detail-rates").hidden = !group.rounds;
    byId("risk-chart").hidden = !group.risk;
    // On a handful of rounds some rule is always perfect, and a regret of 0 would only reassure.
    // Where only the probabilities are wrong, or regret has never left 0, the risk is what there is to see.
    const isFlat = group.risk && group.series.regret.every((sum) => sum === 0);
    const isIdle = isFlat || (standing.hasWrongRisk(group) && group.status !== "failing");
    byId("detail-rule").hidden = byId("regret-chart").hidden = group.status === "too_little_data" || isIdle;
    // Under regression, regret is the gap between two lines of the RMSE's chart.
    const isMeans = isRegression(report);
    if (isMeans) byId("regret-chart").hidden = true;
    if (!group.rounds) return;

    const title = group.regret > 0 ? "The rule that would have done better" : "The best rule in hindsight";
    fill(byId("detail-rule"), element("span", "hint", title), group.rule);
    fill(byId("loss-title"), words.unit(report).chart);
    const across = dates.axis(group.series);
    const marks = (report.changes ?? []).map(({ time, round }) => (across.isDated ? Date.parse(time) / 1000 : round));
    const axis = { ...across, isMeans, marks, caption: `${isMeans ? "Moving averages" : "Running totals"} ${across.span}` };
    fill(byId("charts-span"), `${axis.caption}.${marks.length ? " Upright dashes mark what is listed under Changes." : ""}`);
    if (group.risk) drawRisk(report, group, axis);
    drawRates(report, group);
    const colour = group.status === "failing" ? "bad" : "accent";
    if (!isMeans) regretChart(axis, [{ name: "Regret", values: group.series.regret, colour, dash: [], filled: true }]);
    byId("loss-chart").hidden = !isMeans && isIdle && !group.would_save && !group.saved;
    lossChart(axis, lossLines(report, group));
  };
}
