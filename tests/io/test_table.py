import csv

import numpy as np

from rangevital import schema
from rangevital.io.table import write_tables


def test_the_clearest_person_comes_first_and_an_empty_window_has_one_bare_row(tmp_path):
    windows = {name: np.full((3, 2), 1.0) for name in schema.ROW} | {
        "state": [["still", "moving"], ["nobody", "still"], ["no-data", "no-data"]],
        "stages": [["music"] * 2] * 3,
        "heart_bpm": [[np.nan, 70], [60, 71], [60, 72]],
        "heart_confidence": [[np.nan, 0.2], [0.9, 0.1], [0.5, 0.5]],
    }
    vitals = schema.make_vitals(
        start_s=[0.0, 1.0, 2.0],
        end_s=[30.0, 31.0, 32.0],
        windows=windows,
        time_s=[0.0],
        waveforms={name: np.zeros((1, 2)) for name in schema.WAVEFORMS},
        waveform_unit="mm",
        events=[{kind: dict.fromkeys(columns, np.empty(0)) for kind, columns in schema.EVENTS.items()}] * 2,
        attrs={},
    )
    write_tables(vitals, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = [(row["start_s"], row["person"], row["heart_bpm"], row["state"]) for row in csv.DictReader(file)]
    assert rows == [
        ("0.0", "2", "70.0", "moving"),
        ("0.0", "1", "", "still"),
        ("1.0", "2", "71.0", "still"),
        ("2.0", "", "", "no-data"),
    ]
