"""Cohorts of whole numbers, moved by binomial and Poisson draws."""
