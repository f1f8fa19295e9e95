// Every model at a glance, those with open incidents first.
"use strict";

const models = (() => {
  const SHOWN = 12;

  const traffic = ({ predicted, labelled }) => predicted + labelled;

  /** Those of `/status`: by their open incidents, and then by their traffic. */
  const ranked = (all) =>
    all.toSorted((a, b) => b.open_incidents - a.open_incidents || b.served - a.served || traffic(b) - traffic(a));

  /** Which model to show while nobody has chosen one. The one that is `shown` stays, unless another matters more. */
  function leading(all, shown) {
    const [first] = ranked(all);
    if (!shown || (first.open_incidents && !shown.open_incidents)) return first;
    // One prediction is what the page's own first steps send.
    const isIdle = shown.predicted <= 1 && shown.labelled <= 1;
    const [busiest] = ranked(all.filter((model) => traffic(model) > traffic(shown)));
    return isIdle && !shown.open_incidents && busiest ? busiest : shown;
  }

  function entry({ name, open_incidents: open, open_incidents_by_kind: byKind, muted_incidents: muted }, isShown) {
    const kinds = Object.entries(byKind).flatMap(([kind, count]) => (count ? `${words.number(count)} ${kind}` : []));
    const state = open ? `▲ ${kinds.join(", ")}` : muted ? `${words.number(muted)} muted` : "none open";
    const link = element("a", "", element("b", "", name), " ", element("span", open ? "status failing" : "status", state));
    link.setAttribute("href", `?${new URLSearchParams({ model: name })}`);
    if (isShown) link.setAttribute("aria-current", "page");
    return element("li", "", link);
  }

  /** A model that has never been used is left out, and with no other the panel is. */
  function draw(all, shownName) {
    const used = ranked(all).filter((model) => model.name === shownName || model.predicted || model.labelled);
    byId("models").hidden = used.length < 2;
    const troubled = used.filter((model) => model.open_incidents);
    const open = troubled.reduce((sum, model) => sum + model.open_incidents, 0);
    byId("models").classList.toggle("alarm", open > 0);
    fill(
      byId("models-count"),
      open
        ? `${words.counted(open, "open incident")}, in ${words.number(troubled.length)} of ${words.counted(used.length, "model")}`
        : "No incident needs attention.",
    );
    const listed = used.slice(0, Math.max(SHOWN, troubled.length));
    const rest = used.length - listed.length;
    fill(
      byId("model-list"),
      ...listed.map((model) => entry(model, model.name === shownName)),
      ...(rest ? [element("li", "hint", `and ${words.number(rest)} more with none open`)] : []),
    );
  }

  return { leading, draw };
})();
