"""The piecewise kernel."""
