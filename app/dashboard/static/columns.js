// How each feature is read. Those with something to tell come first.
"use strict";

function drawColumns(columns = {}) {
  const SHOWN = 200;
  const rank = ([, { used, note }]) => (used ? (note ? 1 : 2) : 0);
  const entries = Object.entries(columns).sort((a, b) => rank(a) - rank(b));
  const unused = entries.filter(([, { used }]) => !used).length;
  byId("columns").hidden = !entries.length;
  fill(
    byId("columns-count"),
    `${words.number(entries.length - unused)} used${unused ? `, ${words.number(unused)} not used` : ""}`,
  );
  fill(
    byId("column-list"),
    ...entries.slice(0, SHOWN).map(([name, { read_as, used, note }]) => {
      const how = [read_as, used ? "" : "not used"].filter(Boolean).join(", ");
      const head = element("div", "", element("b", "", name), " ", element("span", used ? "hint" : "unused", how));
      return element("li", note ? "noted" : "", head, ...(note ? [element("p", "hint", note)] : []));
    }),
    ...(entries.length > SHOWN
      ? [element("li", "noted hint", `And ${words.number(entries.length - SHOWN)} more, in the model's columns.`)]
      : []),
  );
}
