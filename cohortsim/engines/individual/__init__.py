"""The exact process, event by event: a system becomes tables, and a compiled kernel runs them."""
