"""The event_draws kernel."""
