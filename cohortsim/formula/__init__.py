"""Formulas: parsed into expression trees, never run as code."""
