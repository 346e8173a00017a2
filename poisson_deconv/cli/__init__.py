"""The commands, their progress and their error display."""
