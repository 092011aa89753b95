"""What the equation of a scenario implies: growth, equilibria, bifurcations and fits."""
