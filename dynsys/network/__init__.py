"""Who talks to whom: graphs, their weights and spectra, and links that come and go."""
