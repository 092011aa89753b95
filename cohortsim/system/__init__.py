"""The compiled form of a scenario, which every engine and every analysis works from."""
