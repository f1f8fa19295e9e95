// Which groups a search finds. Nothing here touches the page.
"use strict";

/** Those of the `groups` whose text, which `textOf` gives, has every word and every condition of the `query`. */
function searchGroups(groups, query, textOf) {
  const SIGNS = { ">=": "≥", "<=": "≤", "!=": "≠", "<>": "≠", "==": "=", "−": "-" };

  /** A condition becomes one word, however it was typed: `Tenure >= 15` is `tenure≥15`. */
  const wordsOf = (text) =>
    text
      .toLowerCase()
      .replace(/>=|<=|!=|<>|==|−/g, (sign) => SIGNS[sign])
      .replace(/\s*([=≠<≤>≥])\s*/g, "$1")
      .split(/\s+/)
      .filter(Boolean);

  const texts = new Map(groups.map((group) => [group, wordsOf(textOf(group))]));
  let found = groups;
  for (const term of wordsOf(query)) {
    // `age = 3` is not `age = 30`. But a condition that no group has in full may be only half typed.
    const isWhole = /[=≠<≤>≥]/.test(term) && groups.some((group) => texts.get(group).includes(term));
    found = found.filter((group) => texts.get(group).some((word) => (isWhole ? word === term : word.includes(term))));
  }
  return found;
}
