"""Drivers for radars and their files. The core finds them through entry points."""
