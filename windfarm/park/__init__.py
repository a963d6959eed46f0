"""The Park wake model: its kernels, and its steady and changing plants."""
