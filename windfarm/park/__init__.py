"""The Park wake model: its kernels, its plants and their reference policies."""
