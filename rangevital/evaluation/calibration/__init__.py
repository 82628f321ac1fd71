"""Fits the confidence model: `python -m rangevital.evaluation.calibration --help`."""
