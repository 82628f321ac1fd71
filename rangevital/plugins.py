"""What another package needs to add a radar. docs/extending.md shows how."""

from rangevital.io.frames import lazy_recording
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.simulation.files import Writer

__all__ = ["Arrival", "Link", "LinkOptions", "Match", "ReadOptions", "Reader", "Writer", "lazy_recording"]
