"""The page's views. One is shown at a time, and only that one computes."""
