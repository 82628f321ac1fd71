"""Which parts a random room has, and the kind that names its main difficulty."""

from numpy.random import Generator

from rangevital.simulation import draws

# The parts of each kind. A machine or a fault is of one kind with and without a person, so that a
# validation that leaves the kind out has never seen it.
_ORDINARY = {
    "sitting": ("sitting",),
    "standing": ("standing",),
    "leaning": ("leaning", "leaning", "rocking"),
    "receding": ("receding",),
    "typing": ("typing",),
    "fidgeting": ("fidgeting",),
    "passer": ("passer",),
    "doorway": ("departing", "entering"),
}
_UNUSUAL = {
    "bradycardia": ("bradycardia",),
    "tachycardia": ("tachycardia",),
    "arrhythmia": ("sinus-arrhythmia", "premature", "bigeminy", "trigeminy", "fibrillation", "paced"),
    "faint": ("hidden-pulse",),
    "bradypnoea": ("slow-breathing", "uneven-breathing"),
    "tachypnoea": ("fast-breathing", "infant"),
    "apnoea": ("apnoea", "breath-held", "cheyne-stokes"),
    "partner": ("partner",),
}
_MACHINES = {
    "fan": ("fan",),
    "motor": ("hum", "motor"),
    "seat": ("seat",),
    "swaying": ("cloth", "mannequin"),
}
_FAULTS = {
    "steps": ("phase-steps", "sawtooth", "gain-steps"),
    "shaking": ("shaking",),
    "interference": ("interference",),
    "gaps": ("gaps", "held-samples", "bunched-samples"),
    "receiver": ("start-up", "dead-channel", "imbalance", "ac-coupling", "clipping", "clutter-drift"),
}
KINDS: dict[str, tuple[str, ...]] = {**_ORDINARY, **_UNUSUAL, **_MACHINES, **_FAULTS, "empty": ("vacant",)}


def draw_parts(rng: Generator, *, resolves_range: bool) -> tuple[str, tuple[str, ...]]:
    """Draw a kind and the parts of a room. Only a radar that `resolves_range` gets a partner."""
    group = draws.weighted(rng, {"ordinary": 45, "unusual": 20, "disturbed": 15, "nobody": 20})
    if group == "ordinary":
        kind = draws.weighted(rng, dict.fromkeys(_ORDINARY, 1) | {"sitting": 3, "standing": 1.5, "leaning": 2})
        return kind, (_one_of(rng, kind),)
    if group == "nobody":
        kind = draws.weighted(rng, dict.fromkeys(_MACHINES, 3) | dict.fromkeys(_FAULTS, 1) | {"motor": 4, "empty": 4})
        if kind in _FAULTS:
            return kind, (_one_of(rng, kind), "vacant")
        return kind, (_one_of(rng, kind),)
    kinds = _UNUSUAL if group == "unusual" else _MACHINES | _FAULTS
    # A kind of many parts is drawn more often, so that each of its parts is seen.
    weights = {kind: len(parts) ** 0.6 for kind, parts in kinds.items()}
    if "partner" in weights:
        weights["partner"] = 2.0 * resolves_range
    kind = draws.weighted(rng, weights)
    part = _one_of(rng, kind)
    if part in ("infant", "partner", "seat", "cheyne-stokes"):
        return kind, (part, "sitting")
    return kind, (part, draws.weighted(rng, {"sitting": 16, "standing": 2, "fidgeting": 1, "typing": 1}))


def _one_of(rng: Generator, kind: str) -> str:
    return KINDS[kind][rng.integers(len(KINDS[kind]))]
