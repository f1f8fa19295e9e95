// The decisions behind a group or an incident, a page at a time.
"use strict";

/** `fetchPage(body)` resolves to a page of `/decisions/query`, or of the one decision with the body's `id`. */
function decisionList(fetchPage) {
  const PAGE = 25;
  let asked = null;
  let cursor = null;

  /** The probability of the last label says it all where there are two. */
  function answer(value) {
    if (value === null) return "–";
    if (typeof value !== "object") return typeof value === "number" ? words.size(value) : String(value);
    const shares = Object.entries(value);
    const shown = shares.length === 2 ? shares.slice(1) : shares.toSorted((a, b) => b[1] - a[1]).slice(0, 1);
    return shown.map(([label, share]) => `${label} ${words.percent(share)}`).join();
  }

  function row({ id, time, baseline, answer: told, state, label, context, reasons }) {
    const why = (told.learner?.reasons ?? reasons ?? []).map(({ summary }) => element("li", "", summary));
    if (told.learner) why.unshift(element("li", "hint", `If live: ${answer(told.learner.action)}`));
    const forecast = told.probabilities ? answer(told.probabilities) : told.interval.map(words.size).join(" to ");
    const features = Object.entries(context).map(([name, value]) => `${name} = ${Array.isArray(value) ? `[${value.join(", ")}]` : value}`);
    const cells = [
      [id ?? "–"],
      [time ? dates.full(time) : "–"],
      [answer(baseline)],
      [`${answer(told.action)} `, element("small", "hint", forecast + (told.explored ? ", explored" : ""))],
      [label === null ? "" : `${answer(label)} `, element("small", "hint", state === "labelled" ? "" : state)],
      [element("ul", "plain", ...why)],
      [features.join(", ")],
    ];
    return element("tr", "", ...cells.map((content) => element("td", "", ...content)));
  }

  async function load(isFirst) {
    const mine = (asked = { ...asked, changed: byId("only-changed").checked || null });
    if (isFirst) fill(byId("decision-rows"));
    fill(byId("decisions-note"), "Searching…");
    byId("more-decisions").hidden = true;
    try {
      const page = await fetchPage({ ...mine, limit: PAGE, cursor: isFirst ? null : cursor });
      if (mine !== asked) return;
      byId("decision-rows").append(...page.decisions.map(row));
      const count = words.counted(byId("decision-rows").children.length, "decision");
      fill(byId("decisions-note"), page.next ? `The latest ${count}.` : `${count} in all, the latest first.`);
      byId("more-decisions").hidden = !(cursor = page.next);
    } catch (error) {
      if (mine === asked) fill(byId("decisions-note"), error.message);
    }
  }

  byId("more-decisions").addEventListener("click", () => load(false));
  byId("only-changed").addEventListener("change", () => load(true));
  byId("lookup").addEventListener("submit", (event) => {
    event.preventDefault();
    askForDecisions({ name: byId("lookup-id").value, id: byId("lookup-id").value });
  });
  document.addEventListener("decisions", ({ detail: { name, ...which } }) => {
    asked = which;
    fill(byId("decisions-title"), `Decisions: ${name}`);
    byId("decisions").hidden = false;
    byId("decisions").focus();
    load(true);
  });
}
