"""From finished windows to waveforms, events and the result dataset."""
