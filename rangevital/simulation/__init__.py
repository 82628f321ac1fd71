"""Simulated people in a room, seen by five radars, with the truth attached."""

from rangevital.simulation.scene import simulate

__all__ = ["simulate"]
