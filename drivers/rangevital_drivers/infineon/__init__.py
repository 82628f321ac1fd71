"""Infineon radars: Distance2Go, Distance2GoL, Position2Go and BGT60."""
