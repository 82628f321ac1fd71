"""Continuous-wave radars on a software radio or a sound card."""
