"""The choice of γ."""
