"""The one reader of tables: layouts, wind roses, time series and data sets."""
