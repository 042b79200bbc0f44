"""One module for each reason to take a subset of a table. Each has ``run(job)``, which gives an `Outcome`."""
