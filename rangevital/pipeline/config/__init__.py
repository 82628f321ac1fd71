"""Pipelines as data: their files, parameters and presets, and the settings of a run."""
