// The form that measures any group.
"use strict";

/** Returns the function that offers a report's features as hints. */
function askForm() {
  const list = byId("conditions");
  const submit = byId("ask-submit");
  const takesList = (op) => op === "in" || op === "not in";

  function addCondition() {
    const row = fromTemplate("condition");
    const [, op, value, remove] = row.children;
    op.addEventListener("change", () => {
      value.disabled = op.value === "missing";
      value.placeholder = value.disabled ? "" : takesList(op.value) ? "a, b, c" : "value";
      showHelp();
    });
    remove.addEventListener("click", () => {
      row.remove();
      showHelp();
      byId("add-condition").focus();
    });
    list.append(row);
    return row;
  }

  function showHelp() {
    byId("ask-help").hidden = ![...list.querySelectorAll("select")].some((op) => takesList(op.value));
  }

  /** As in a line of CSV: a value that holds a comma is quoted, and a quote inside it is doubled. */
  function values(text) {
    const item = /\s*(?:["“]((?:""|[^"”])*)["”]\s*|([^,"“\s][^,]*)?)(,|$)/y;
    const found = [];
    for (;;) {
      const match = item.exec(text);
      if (!match) throw new Error('A value that begins with a quote must end with one, as in "Paris, TX", Lyon.');
      const [, quoted, plain, comma] = match;
      if (quoted !== undefined) found.push(quoted.replaceAll('""', '"'));
      else if (plain) found.push(plain.trim());
      if (!comma) return found;
    }
  }

  function read(row) {
    const [feature, op, value] = [...row.children].map((control) => control.value);
    if (op === "missing") return { feature, op };
    return { feature, op, value: takesList(op) ? values(value) : value.trim() };
  }

  addCondition();
  byId("add-condition").addEventListener("click", () => addCondition().firstElementChild.focus());
  byId("ask").addEventListener("submit", async (event) => {
    event.preventDefault();
    if (submit.ariaDisabled === "true") return;
    submit.ariaDisabled = "true";
    fill(byId("ask-error"));
    fill(byId("ask-state"), "Measuring…");
    try {
      const isShown = await view.ask([...list.children].map(read));
      fill(byId("ask-state"), isShown ? "" : "Not measured: something else was chosen meanwhile.");
    } catch (error) {
      fill(byId("ask-state"));
      fill(byId("ask-error"), error.message);
    } finally {
      submit.ariaDisabled = "false";
    }
  });

  return (report) => {
    const features = new Set(report.groups.flatMap((group) => group.where ?? []).map((item) => item.feature));
    fill(byId("features"), ...[...features].sort().map((feature) => new Option(feature, feature)));
  };
}
