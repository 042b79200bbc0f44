"""Which selections are allowed: a `Limit` at one size or budget, and the families of limits."""
