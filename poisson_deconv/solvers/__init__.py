"""Iterators over a convex problem, and the driver that stops them."""
