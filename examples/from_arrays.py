"""From an array of your own to rates, a table and a result file."""

import rangevital as rv

# Stand-in for your data: complex range profiles over (time, range).
made = rv.simulate("x4m03", "sway", breathing_bpm=15).recording
iq, range_m = made.iq.values[:, 0], made.range.values

recording = rv.make_recording(iq, frame_rate_hz=24, range_m=range_m, carrier_hz=7.29e9)
vitals = rv.process(recording, window_s=30, step_s=10)
person = vitals.sel(person=1)

print(person[["breathing_bpm", "heart_bpm", "heart_confidence", "state"]].to_dataframe().round(2))
print(f"{float(person.breathing_bpm.median()):.0f} breaths/min")
rv.save(vitals, "from_arrays.vitals.nc")
