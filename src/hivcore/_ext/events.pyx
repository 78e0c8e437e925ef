"""The events kernel."""
