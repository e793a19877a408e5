"""Other packages' yearly-loss engines, each run in an environment of its own."""
