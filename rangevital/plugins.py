"""What another package needs to add a radar or a stage. docs/extending.md shows how."""

from rangevital.io.frames import lazy_recording
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import BreathingEvidence, ChestIQ, ChestPhase, HeartEvidence, RangeProfiles
from rangevital.pipeline.registry import stage
from rangevital.simulation.files import Writer

__all__ = [
    "Arrival",
    "Between",
    "BreathingEvidence",
    "ChestIQ",
    "ChestPhase",
    "Context",
    "HeartEvidence",
    "Link",
    "LinkOptions",
    "Match",
    "RangeProfiles",
    "ReadOptions",
    "Reader",
    "Writer",
    "lazy_recording",
    "stage",
]
