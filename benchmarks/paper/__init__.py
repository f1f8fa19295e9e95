"""The paper's claims, measured. Each part rewrites its own plot and table in docs/paper-results.md."""
