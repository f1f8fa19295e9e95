"""The monitor that watches the latest rounds, and opens an incident when a group goes wrong."""
