"""The weibull kernel."""
