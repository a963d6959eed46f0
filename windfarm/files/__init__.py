"""What the readers of layouts, roses and time series share."""
