"""The frailty kernel."""
