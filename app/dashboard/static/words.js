// Figures and findings in plain words. Nothing here touches the page.
"use strict";

const words = (() => {
  const STATUS = { failing: "▲ Failing", ok: "✓ OK", too_little_data: "? Too little data" };

  function number(value) {
    const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
    return value.toLocaleString("en-US", digits).replace("-", "−");
  }

  const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
  const amount = (report, value) =>
    report.unit === "mistakes" ? counted(value, "mistake") : `${number(value)} in cost`;
  const rate = (report, loss, rounds) =>
    report.unit === "mistakes" ? `${((100 * loss) / rounds).toFixed(1)}%` : number(loss / rounds);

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

  /** The state of things: a tone, one sentence, and a second line. */
  function summary(report) {
    const { overall, rounds } = report;
    const failing = report.groups.filter((group) => group.status === "failing");
    const worst = failing.find((group) => !hasSettled(group)) ?? failing[0];
    const mode = MODES[report.mode];
    if (worst) {
      const others = failing.length - 1;
      const more = others
        ? `${counted(others, "other group")} ${others === 1 ? "is" : "are"} marked failing too. `
        : "";
      const cost = `a better rule would have saved ${amount(report, worst.regret)} over its ${counted(worst.rounds, "round")}`;
      const outcome =
        report.mode === "live" && isMended(worst)
          ? "is now being corrected"
          : "its regret has stopped growing";
      return hasSettled(worst)
        ? ["ok", `“${worst.name}” was failing, and ${outcome}.`, `In all, ${cost}. ${more}${mode}`]
        : ["failing", `“${worst.name}” is failing: ${cost}.`, more + mode];
    }
    if (overall.status === "failing") {
      return [
        "failing",
        `The model is failing overall: one rule would have saved ${amount(report, overall.regret)}.`,
        mode,
      ];
    }
    if (overall.status === "too_little_data") {
      return [
        "waiting",
        `Only ${counted(rounds, "labelled round")} so far: too few to judge any group.`,
        mode,
      ];
    }
    return ["ok", `No group is shown to be failing in ${counted(rounds, "labelled round")}.`, mode];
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
      const p = group.p_value < 0.001 ? "p < 0.001" : `p = ${group.p_value.toFixed(3)}`;
      const settled = hasSettled(group) ? " Lately it has stopped growing." : "";
      return `Regret of ${regret} over ${size}: more than chance and the search explain (${p}).${settled}`;
    }
    if (group.regret > 0)
      return `Regret of ${regret} over ${size}, which chance and the search could explain.`;
    if (group.regret === 0) return `In ${size}, the served actions did as well as the best rule.`;
    return `In ${size}, the served actions beat the best rule by ${amount(report, -group.regret)}.`;
  }

  const SIGNS = { "==": "=", "!=": "≠", "<=": "≤", ">=": "≥" };

  function condition({ feature, op, value }) {
    if (op === "missing") return `${feature} is missing`;
    return `${feature} ${SIGNS[op] ?? op} ${Array.isArray(value) ? `{${value.join(", ")}}` : value}`;
  }

  return { STATUS, number, counted, amount, rate, summary, verdict, corrections, condition };
})();
