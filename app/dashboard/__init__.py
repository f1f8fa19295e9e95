"""The dashboard: one page, served live at `/` or saved with a report inside it."""
