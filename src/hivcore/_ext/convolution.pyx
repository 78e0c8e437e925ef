"""The convolution kernel."""
