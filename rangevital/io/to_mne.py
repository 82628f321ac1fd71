"""A result as an MNE-Python `Raw`."""

from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.io import timeline

# MNE draws all channels of a type at one scale, so what differs in size differs in type.
_CHANNEL_TYPES = {
    schema.RAW_DISPLACEMENT: "resp",
    schema.DISPLACEMENT: "resp",
    schema.BREATHING_WAVEFORM: "resp",
    schema.HEART_WAVEFORM: "bio",
    schema.BREATHING_RATE: "misc",
    schema.BREATHING_CONFIDENCE: "misc",
    schema.HEART_RATE: "misc",
    schema.HEART_CONFIDENCE: "misc",
}


def to_mne(vitals: xr.Dataset) -> Any:
    """Return a result as an MNE-Python `Raw`, with its events and markers as annotations.

    Parameters
    ----------
    vitals : xarray.Dataset
        From `process`, `open_vitals` or `crop`. For one of several people, give ``vitals.sel(person=[2])``.

    Returns
    -------
    mne.io.RawArray
        `Raw motion`, `Motion` and `Resp wave` are of type `resp`, and `Pulse wave` is `bio`. They keep the result's
        unit, which is usually mm. `Resp rate` (breaths/min), `Heart rate` (beats/min), `Resp conf` and `Heart conf`
        are `misc`. From the second person on, names and annotations end in the person's number.

        A withheld rate is NaN. A gap in a waveform is 0, so that MNE can filter it, and is annotated as `gap`, or as
        `BAD_gap` where nobody has a waveform. The other annotations are `inhale`, `exhale`, `pause`, `beat`,
        `unsure beat`, `no breathing rate`, `no heart rate` and the markers' labels.

        Its `plot` fits the scales to the waveforms, and hides the annotations of single breaths and beats unless
        ``annotation_regex=".*"`` is given.

    Examples
    --------
    >>> raw = rv.to_mne(vitals)  # doctest: +SKIP
    >>> raw.plot()  # doctest: +SKIP
    >>> events, event_id = mne.events_from_annotations(raw, {"inhale": 1})  # doctest: +SKIP
    """
    from rangevital.io.radar_raw import RadarRaw, mne  # MNE is an extra, and slow to import.

    schema.validate_vitals(vitals)
    channels = timeline.channels_of(vitals)
    rate_hz = float(f"{timeline.sample_rate_hz(vitals):.9g}")
    names = [timeline.numbered(timeline.LABELS[channel.variable], channel.person) for channel in channels]
    info = mne.create_info(names, rate_hz, [_CHANNEL_TYPES[channel.variable] for channel in channels])
    for description in info["chs"]:
        description["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE  # MNE assumes volts.
    info["description"] = f"From rangevital. The waveforms' unit is {vitals[schema.DISPLACEMENT].units}."
    data = [np.nan_to_num(each.values) if each.variable in schema.WAVEFORMS else each.values for each in channels]

    # As after MNE's own `crop`, the first sample keeps its number, and the date is that of sample 0.
    first_sample = round(float(vitals[schema.TIME][0]) * rate_hz)
    raw = RadarRaw(np.array(data), info, first_samp=first_sample, verbose=False)
    if start := timeline.first_frame_utc(vitals):
        raw.set_meas_date(start - timedelta(seconds=raw.first_time))

    annotations = _annotations(vitals, channels)
    onsets_s = [each.time_s for each in annotations]
    lengths_s = [each.length_s for each in annotations]
    texts = [each.text for each in annotations]
    return raw.set_annotations(mne.Annotations(onsets_s, lengths_s, texts), emit_warning=False)


def _annotations(vitals: xr.Dataset, channels: list[timeline.Channel]) -> list[timeline.Annotation]:
    """MNE rejects what is BAD in all channels, so one person's absence must not be called so."""
    has_no_waveform = np.isnan(vitals[schema.RAW_DISPLACEMENT].values).all(axis=1)
    bad = timeline.stretches(has_no_waveform, timeline.sample_rate_hz(vitals), "BAD_gap")
    return timeline.annotations_of(vitals, channels) + bad
