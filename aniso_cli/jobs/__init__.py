"""Input -> method -> output, for many files, tiles or workers. Knows no mathematics."""
