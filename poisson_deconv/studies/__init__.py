"""Simulated observations, and comparisons of methods."""
