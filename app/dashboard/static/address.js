// The page's address says what is shown, so that a view can be linked to, and Back returns to the one before.
"use strict";

const address = (() => {
  const read = () => new URLSearchParams(location.search);

  /** Sets some parameters, and removes those with no value. Back undoes a change that `isStep`. */
  function change(values, isStep = true) {
    const changed = read();
    for (const [name, value] of Object.entries(values)) {
      if (value) changed.set(name, value);
      else changed.delete(name);
    }
    if (String(changed) === String(read())) return;
    try {
      history[isStep ? "pushState" : "replaceState"](null, "", `?${changed}`);
    } catch {
      // A saved report inside another program's frame may not change its address. It works without.
    }
  }

  return { get: (name) => read().get(name), change, NO_GROUP: { incident: null, group: null, where: null } };
})();
