"""The paper's baselines and experiments. ``python -m benchmarks.paper`` runs them."""
