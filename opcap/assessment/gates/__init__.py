"""The four gates: what each expects of the rows and results, and what to do when that fails."""
