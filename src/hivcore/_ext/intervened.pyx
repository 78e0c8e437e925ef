"""The intervened kernel."""
