"""Which selections are allowed: a constraint at one size or budget, and the paths of them."""
