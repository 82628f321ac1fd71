"""Novelda XeThru X4 radars: X4M03, X4M200 and X4M300."""
