"""The wind: roses and time series, and the readers of their files."""
