"""Figures. Each function returns a Matplotlib figure and leaves showing or saving it to the caller."""
