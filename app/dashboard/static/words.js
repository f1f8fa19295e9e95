// Figures and findings in plain words. Nothing here touches the page.
"use strict";

const words = (() => {
  const STATUS = {
    failing: "▲ Failing",
    risk_too_low: "▲ Forecast too low",
    risk_too_high: "▲ Forecast too high",
    open_incident: "▲ Open incident",
    ok: "✓ OK",
    too_little_data: "? Too little data",
  };

  function number(value) {
    const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
    return value.toLocaleString("en-US", digits).replace("-", "−");
  }

  const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
  const amount = (report, value) =>
    report.unit === "mistakes" ? counted(value, "mistake") : `${number(value)} in cost`;
  const rate = (report, loss, rounds) =>
    report.unit === "mistakes" ? percent(loss / rounds) : number(loss / rounds);
  const label = (value) => (typeof value === "string" ? `“${value}”` : `label ${value}`);
  const chance = (p) => (p < 0.001 ? "p < 0.001" : `p = ${p.toFixed(3)}`);
  const sentence = (text) => text[0].toUpperCase() + text.slice(1);

  /** A rare event keeps two digits. */
  function percent(share) {
    const shown = 100 * share;
    if (shown > 0 && shown < 1) return `${shown.toLocaleString("en-US", { maximumSignificantDigits: 2 })}%`;
    return `${share === 0 || share === 1 ? shown : Math.min(shown, 99.9).toFixed(1)}%`;
  }

  const gap = (value, isMore) =>
    `${isMore ? "more" : "less"} ${typeof value === "string" ? "" : "of "}${label(value)} than forecast`;
  const incidentGap = (incident) => gap(incident.label, incident.observed > incident.expected);
  const tally = ({ observed, expected, rounds }) =>
    `${counted(observed, "time")} in ${counted(rounds, "round")}, against ${number(expected)} expected`;

  /** What a running sum has added over the last sixth of the period. */
  const lately = (sums) => sums.at(-1) - sums[Math.max(0, Math.floor((sums.length * 5) / 6) - 1)];

  /** Whether the regret has lately grown at less than a fifth of its usual pace. */
  function hasSettled({ series, regret, rounds }) {
    const recent = lately(series.rounds);
    return recent >= 30 && lately(series.regret) / recent < regret / rounds / 5;
  }

  /** Whether the learner has lately beaten the baseline on a failing group by half its usual regret. */
  function isMended({ status, series, regret, rounds, baseline_rounds }) {
    const recent = lately(series.rounds);
    if (status !== "failing" || baseline_rounds < rounds || recent < 30) return false;
    return (lately(series.baseline_loss) - lately(series.learner_loss)) / recent > regret / rounds / 2;
  }

  /** The same for one group, whether the audit or the learner found it. */
  const spelling = ({ name, where }) => (where ? JSON.stringify(where.map(condition).sort()) : name);

  /** The failing groups seen to be mended, without the wider ones around them; then the learner's own. */
  function corrections(report) {
    const listed = new Map();
    report.groups.forEach((group, at) => {
      if (!isMended(group) || (at > 0 && group.source === "attribute")) return;
      const { rounds, learner_loss, baseline_loss } = group.series;
      const how = `${amount(report, lately(learner_loss))}, against the baseline's ${number(lately(baseline_loss))}. `;
      listed.set(spelling(group), {
        name: group.name,
        when: `last ${counted(lately(rounds), "round")}`,
        how,
      });
    });
    for (const own of report.corrections) {
      const entry = listed.get(spelling(own)) ?? {
        name: own.name,
        when: `for ${counted(own.rounds, "round")}`,
        how: "",
      };
      listed.set(spelling(own), { ...entry, how: `${entry.how}Rule: ${own.rule}. ` });
    }
    return [...listed.values()];
  }

  const MODES = {
    shadow: "Shadow mode: your baseline is served, and the learner only watches.",
    live: "Live mode: the learner's actions are served.",
  };

  const marked = (others) =>
    others > 0 ? `${counted(others, "other group")} ${others === 1 ? "is" : "are"} marked too, over this period. ` : "";

  function incidentSummary(open, [first], mode) {
    const [worst] = open;
    const headline =
      worst.kind === "risk"
        ? `“${worst.name}” has ${incidentGap(worst)}.`
        : `“${worst.name}” is failing.`;
    const more = open.length > 1 ? `It is the costliest of ${number(open.length)} open incidents. ` : "";
    const isOther = first && !standing.isAbout(worst, first);
    const audited = isOther ? `Over this period, the audit ranks “${first.name}” worst. ` : "";
    return ["failing", headline, more + audited + mode];
  }

  function regretSummary(report, worst, rest) {
    const cost = `a better rule would have saved ${amount(report, worst.regret)} over its ${counted(worst.rounds, "round")}`;
    const outcome =
      report.mode === "live" && isMended(worst) ? "is now being corrected" : "its regret has stopped growing";
    return hasSettled(worst)
      ? ["ok", `“${worst.name}” was failing, and ${outcome}.`, `In all, ${cost}. ${rest}`]
      : ["failing", `“${worst.name}” is failing: ${cost}.`, rest];
  }

  function riskSummary(report, worst, rest) {
    const incident = standing.resolvedFor(report, worst);
    if (incident) {
      const past = `While it lasted, the group had ${incidentGap(incident)}.`;
      return ["ok", `The incident in “${incident.name}” has resolved.`, `${past} ${rest}`];
    }
    const { risk } = worst;
    const place = worst === report.overall ? "Overall there was" : `“${worst.name}” had`;
    return ["failing", `${place} ${gap(risk.label, risk.status === "too_low")}.`, `It came ${tally(risk)}. ${rest}`];
  }

  /** The state of things: a tone, one sentence, and a second line. What is still wrong comes first. */
  function summary(report) {
    const { overall, rounds } = report;
    const mode = MODES[report.mode];
    const open = standing.incidents(report, "open");
    const alarms = report.groups.filter((group) => standing.isAlarm(report, group));
    if (open.length) return incidentSummary(open, alarms, mode);
    const rest = (group) => marked(alarms.length - alarms.includes(group)) + mode;
    const findings = [
      ...alarms.filter((own) => own.status === "failing").map((own) => regretSummary(report, own, rest(own))),
      ...[...alarms, overall].filter(standing.hasWrongRisk).map((own) => riskSummary(report, own, rest(own))),
    ];
    if (findings.length) return findings.find(([tone]) => tone === "failing") ?? findings[0];
    if (overall.status === "failing") {
      return [
        "failing",
        `The model is failing overall: one rule would have saved ${amount(report, overall.regret)}.`,
        mode,
      ];
    }
    if (standing.of(report, overall) === "too_little_data") {
      return [
        "waiting",
        `Only ${counted(rounds, "labelled round")} so far: too few to judge any group.`,
        mode,
      ];
    }
    return ["ok", `No group is shown to be failing in ${counted(rounds, "labelled round")}.`, mode];
  }

  /** Which rounds a report by date is about, and what it leaves out. */
  function scope({ since, until, window, undated }) {
    if (!since && !until) return "";
    const ends = [since && `from ${dates.full(since)}`, until && `before ${dates.full(until)}`];
    const rounds = window ? `The last ${counted(window, "round")}` : "Rounds";
    const left = undated ? ` Left out for lack of a time: ${counted(undated, "round")}.` : "";
    return `${rounds} ${ends.filter(Boolean).join(" and ")}.${left}`;
  }

  function riskVerdict({ risk }) {
    if (!risk) return "";
    const facts = sentence(`${label(risk.label)} came ${tally(risk)}`);
    if (risk.status === "too_little_data") return `${facts}: too few to judge the probabilities.`;
    if (risk.status === "ok") return `${facts}. The probabilities are not shown to be wrong.`;
    const way = risk.status === "too_low" ? "low" : "high";
    return `${facts}: the forecast was too ${way}, by more than chance and the search explain (${chance(risk.p_value)}).`;
  }

  function verdict(report, group) {
    if (!group.rounds)
      return "No served round is in this group. Check the spelling of its features and values.";
    const size = `${counted(group.rounds, "round")}`;
    if (group.status === "too_little_data") {
      return `${size} cannot show whether this group is served well or badly. That is not a clean bill of health.`;
    }
    const regret = `${group.lower_bound ? "at least " : ""}${amount(report, group.regret)}`;
    if (group.status === "failing") {
      const settled = hasSettled(group) ? " Lately it has stopped growing." : "";
      return `Regret of ${regret} over ${size}: more than chance and the search explain (${chance(group.p_value)}).${settled}`;
    }
    if (group.regret > 0)
      return `Regret of ${regret} over ${size}, which chance and the search could explain.`;
    if (group.regret === 0 && standing.hasWrongRisk(group))
      return "Regret is 0: it counts actions, and no rule would have chosen better ones.";
    if (group.regret === 0) return `In ${size}, the served actions did as well as the best rule.`;
    return `In ${size}, the served actions beat the best rule by ${amount(report, -group.regret)}.`;
  }

  const SIGNS = { "==": "=", "!=": "≠", "<=": "≤", ">=": "≥" };

  function condition({ feature, op, value }) {
    if (op === "missing") return `${feature} is missing`;
    return `${feature} ${SIGNS[op] ?? op} ${Array.isArray(value) ? `{${value.join(", ")}}` : value}`;
  }

  return {
    STATUS,
    number,
    counted,
    amount,
    rate,
    percent,
    label,
    sentence,
    summary,
    scope,
    verdict,
    riskVerdict,
    corrections,
    condition,
  };
})();
