// The form that measures any group.
"use strict";

/** `measure(where)` resolves to a group. Returns the function that offers a report's features as hints. */
function askForm(measure) {
  const list = byId("conditions");
  const submit = byId("ask-submit");

  function addCondition() {
    const row = fromTemplate("condition");
    const [, op, value, remove] = row.children;
    op.addEventListener("change", () => {
      value.disabled = op.value === "missing";
      value.placeholder = { missing: "", in: "a, b, c", "not in": "a, b, c" }[op.value] ?? "value";
    });
    remove.addEventListener("click", () => {
      row.remove();
      byId("add-condition").focus();
    });
    list.append(row);
    return row;
  }

  function read(row) {
    const [feature, op, value] = [...row.children].map((control) => control.value);
    if (op === "missing") return { feature, op };
    return {
      feature,
      op,
      value: op.endsWith("in") ? value.split(",").map((item) => item.trim()) : value.trim(),
    };
  }

  addCondition();
  byId("add-condition").addEventListener("click", () => addCondition().firstElementChild.focus());
  byId("ask").addEventListener("submit", async (event) => {
    event.preventDefault();
    if (submit.ariaDisabled === "true") return;
    submit.ariaDisabled = "true";
    fill(byId("ask-error"));
    try {
      view.showGroup(await measure([...list.children].map(read)), true);
      byId("detail").focus({ preventScroll: true });
    } catch (error) {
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
