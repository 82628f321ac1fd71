"""What another package needs to add a radar. examples/new_radar shows how."""

from rangevital.io.frames import lazy_recording
from rangevital.io.reader import Match, Reader, ReadOptions

__all__ = ["Match", "ReadOptions", "Reader", "lazy_recording"]
