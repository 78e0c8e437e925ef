"""The delays kernel."""
