"""Figures as image files, by matplotlib. The console draws its own in the browser."""
