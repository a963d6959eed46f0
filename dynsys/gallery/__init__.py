"""The command ``dynsys figures``, which runs the scripts of ``figures/`` or hands them over."""
