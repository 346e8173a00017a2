"""Event lists."""
