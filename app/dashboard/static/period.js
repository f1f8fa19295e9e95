// The choice of a period, by time or by rounds.
"use strict";

/** `chosen()` gives the choice as parameters of `/regret`, and `followAddress()` sets it from the page's address. */
function periodChoice(onChange) {
  const [list, since, until] = ["period", "since", "until"].map(byId);
  const given = (entries) => Object.fromEntries(entries.filter(([, value]) => value));
  const isDuration = (text) => /^[\d.]+\s*[smhdw]$/.test(text ?? "");
  let chosen;

  function showLinked() {
    if (chosen.until || (chosen.since && !isDuration(chosen.since))) {
      for (const input of [since, until]) input.value = /^\d{4}-\d\d-\d\d/.exec(chosen[input.id])?.[0] ?? "";
      return "dates";
    }
    const value = [chosen.since, chosen.window].filter(Boolean).join(" ");
    if (![...list.options].some((option) => option.value === value)) {
      const parts = [chosen.window && words.counted(Number(chosen.window), "round"), chosen.since];
      list.add(new Option(`Last ${parts.filter(Boolean).join(" within ")}`, value));
    }
    return value;
  }

  function read() {
    byId("dates").hidden = list.value !== "dates";
    if (list.value !== "dates") {
      chosen = given(list.value.split(" ").map((part) => [isDuration(part) ? "since" : "window", part]));
    } else if (since.validity.valid && until.validity.valid) {
      chosen = given([since, until].map((input) => [input.id, input.value]));
    } else return; // a date is still being typed
    onChange();
  }

  function followAddress() {
    chosen = given(["window", "since", "until"].map((name) => [name, address.get(name)]));
    if (!/^[1-9]\d{0,11}$/.test(chosen.window)) delete chosen.window;
    list.value = showLinked();
    byId("dates").hidden = list.value !== "dates";
  }

  followAddress();
  for (const control of [list, since, until]) control.addEventListener("change", read);
  return { chosen: () => chosen, followAddress };
}
