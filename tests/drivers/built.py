"""Files of every format, built from the layouts' descriptions and not by our writers, around one known person."""

import json
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile

import rangevital as rv
from rangevital.io import record

LIGHT_M_S = 299_792_458
FRAMES, RATE_HZ, RANGE_M = 400, 20, 1.5
TI_CFG = (
    "channelCfg 3 1 0\nadcCfg 2 1\nprofileCfg 0 60 60 0 40 0 0 50 1 64 2000 0 0 30\n"
    "chirpCfg 0 0 0 0 0 0 0 1\nframeCfg 0 0 2 0 50 1 0\n"
)
INFINEON_XML = """<Device><Acquisition acquisitionRate="50"/><BaseEndpoint><DeviceInfo>
<shortName>Distance2Go</shortName>
<interleavedRX>false</interleavedRX><rxDataFormat>RADAR_RX_DATA_COMPLEX</rxDataFormat></DeviceInfo><FrameFormat>
<numSamplesPerChirp>32</numSamplesPerChirp><numChirpsPerFrame>2</numChirpsPerFrame><rxMask>1</rxMask>
<signalPart>RADAR_SIGNAL_I_AND_Q</signalPart></FrameFormat></BaseEndpoint><FmcwEndpoint><FmcwConfiguration>
<lowerFrequency_kHz>24025000</lowerFrequency_kHz><upperFrequency_kHz>24225000</upperFrequency_kHz></FmcwConfiguration>
</FmcwEndpoint><CalibrationEndpoint><AlgoCalibration><distanceOffset_cm>0</distanceOffset_cm></AlgoCalibration>
</CalibrationEndpoint></Device>"""
INFINEON_HEADER = {
    **{"Num_Tx_Antennas": 1, "Num_Rx_Antennas": 1, "Mask_Tx_Antennas": 1, "Mask_Rx_Antennas": 1},
    **{"Are_Rx_Antennas_Interleaved": 0, "Modulation_Type_Enum": 1, "Chirp_Shape_Enum": 0},
    **{"Lower_RF_Frequency_kHz": 24025000, "Upper_RF_Frequency_kHz": 24225000, "Sampling_Frequency_kHz": 21.333},
    **{"ADC_Resolution_Bits": 12, "Are_ADC_Samples_Normalized": 1, "Data_Format_Enum": 1, "Chirps_per_Frame": 2},
    **{"Samples_per_Chirp": 32, "Samples_per_Frame": 128, "Chirp_Time_sec": 0.0015},
    **{"Pulse_Repetition_Time_sec": 0.005, "Frame_Period_sec": 0.05},
}


def toward_m(time_s):
    """15 breaths a minute, ±2 mm. The second harmonic makes its sign show in its shape."""
    return 2e-3 * np.sin(np.pi * time_s / 2) + 5e-4 * np.cos(np.pi * time_s)


def _away_m(rate_hz=RATE_HZ):
    return RANGE_M - toward_m(np.arange(FRAMES * rate_hz // RATE_HZ) / rate_hz)


def _noise(shape, size):
    return np.random.default_rng(0).normal(0, size, (*shape, 2)) @ [1, 1j]


def beat(start_hz, bandwidth_hz, samples, chirps=2, channels=1):
    """(frame, chirp, channel, sample): the person, and a wall behind them. The phase rises with the round trip."""
    sweep_hz = start_hz + bandwidth_hz * np.arange(samples) / samples
    tones = (
        np.exp(4j * np.pi * sweep_hz * _away_m()[:, None] / LIGHT_M_S)
        + np.exp(4j * np.pi * sweep_hz * 2.6 / LIGHT_M_S) / 2
    )
    return tones[:, None, None] * np.linspace(1, 0.5, channels)[:, None] + _noise(
        (FRAMES, chirps, channels, samples), 0.01
    )


def echo(carrier_hz, cells_m=None, rate_hz=RATE_HZ):
    """(frame, cell) or (frame,): moving away lowers the phase."""
    away_m = _away_m(rate_hz)
    iq = np.exp(-4j * np.pi * carrier_hz * away_m / LIGHT_M_S)
    iq = iq + 0.5 if cells_m is None else iq[:, None] * np.exp(-(((cells_m - away_m[:, None]) / 0.08) ** 2))
    return iq + _noise(iq.shape, 0.002)


def x4_rf(carrier_hz=7.29e9):
    late_m = 0.9 + 3e8 / 2 / 23.328e9 * np.arange(200) - _away_m()[:, None]
    return (
        np.cos(4 * np.pi * carrier_hz * late_m / 3e8) * np.exp(-((late_m / 0.08) ** 2))
        + _noise(late_m.shape, 0.002).real
    )


def dca_bytes():
    pairs = (300 * beat(60e9, 1.6e9, 64, channels=2)).reshape(FRAMES, 2, 2, 32, 2)
    return np.concatenate([pairs.real, pairs.imag], axis=-1).round().astype("<i2").tobytes()


def dca_packets():
    data = dca_bytes()
    return [(at // 1456 + 1, at.to_bytes(6, "little"), data[at : at + 1456]) for at in range(0, len(data), 1456)]


def with_headers(packets):
    return b"".join(struct.pack("<II", number, len(body)) + place + body for number, place, body in packets)


def _ethernet(packets):
    for number, place, body in packets:
        udp = struct.pack(">4H", 1024, 4098, 18 + len(body), 0) + struct.pack("<I", number) + place + body
        yield bytes(12) + b"\x08\x00\x45" + bytes(8) + b"\x11" + bytes(10) + udp


def pcap(packets):
    records = (struct.pack("<4I", 0, 0, len(frame), len(frame)) + frame for frame in _ethernet(packets))
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


def pcapng(packets):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    head = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)) + block(1, struct.pack("<HHI", 1, 0, 0))
    return head + b"".join(block(6, struct.pack("<5I", 0, 0, 0, len(f), len(f)) + f) for f in _ethernet(packets))


def serial_frames(kind, platform=0xA6843):
    """The stock demo's TLV 4 or 8, imaginary first and antenna fastest, or the lab's TLV 6 and 2."""
    bins = np.fft.fft(beat(60e9, 1.6e9, 64, channels=2).mean(axis=1) * np.hanning(64)) * 100
    for number, frame in enumerate(bins):
        values = [(6, bytes(24)), (kind, np.stack([frame.T.imag, frame.T.real], -1).round().astype("<i2").tobytes())]
        if kind == "lab":
            window = np.stack([frame[0, 10:24].real, frame[0, 10:24].imag], -1).round().astype("<i2").tobytes()
            values = [(6, struct.pack("<12xHH112x", 10, 23)), (2, window)]
        body = b"".join(struct.pack("<II", type_, len(payload)) + payload for type_, payload in values)
        body = bytes(4 * (platform != 0xA1443)) + body
        body += b"\x0f" * (-(36 + len(body)) % 32)
        fields = 0, 36 + len(body), platform, number + 7, number * 10_000_000 % 2**32, 99 * (kind == "lab"), 2
        yield bytes.fromhex("0201040306050807") + struct.pack("<7I", *fields) + body


def x4_records(kind):
    iq = 1e-3 * echo(7.29e9, 0.9 + 0.0514403 * np.arange(25))
    rows = {"ap": np.hstack([np.abs(iq) ** 2, np.angle(iq)]), "rf": x4_rf(), "rf4": x4_rf(8.748e9)}.get(
        kind, np.hstack([iq.real, iq.imag])
    )
    for number, row in enumerate(rows.astype("<f4"), 1):
        baseband = struct.pack("<II4f", number, 25, 0.0514403, 2.916e9, 7.29e9, 0.9)
        yield (baseband if kind in ("iq", "ap") else struct.pack("<III", 0, number, len(row))) + row.tobytes()


def x4_folder(folder, kind, parts=1):
    records, entries, names = list(x4_records(kind)), [], []
    for part, numbers in enumerate(np.array_split(np.arange(FRAMES), parts)):
        names.append(f"xethru_{'baseband_' + kind if kind in ('iq', 'ap') else 'datafloat'}_20260101_12000{part}.dat")
        (folder / names[-1]).write_bytes(b"".join(records[number] for number in numbers))
        size = len(records[0])
        entries += [
            struct.pack("<BIIIQQI", 1, 2, size, part, size * k, 0, 50 * n + n % 3 * 4) for k, n in enumerate(numbers)
        ]
    head = struct.pack("<IIQ69xI", 0xA0B1C2D3, 13, 1_767_268_800_000, 2) + b"a\0" + bytes(4)
    footer = struct.pack("<BI", 3, parts) + b"".join(struct.pack("<I", len(n) + 1) + n.encode() + b"\0" for n in names)
    (folder / "xethru_recording_meta.dat").write_bytes(head + b"".join(entries) + footer)
    (folder / "xethru_xep_recording.par").write_text("[General]\nDownConversion=0\nDetectionZoneStart=0.9\n")
    return folder


def infineon_values():
    chirps = beat(24.025e9, 2e8, 32)
    return (0.5 + 0.2 * np.stack([chirps.real, chirps.imag], axis=3)).reshape(FRAMES, -1)


def infineon_binary(values=None, **changes):
    head = b"IFRB" + struct.pack(">f8i3f6i3f", 1, 76, *(INFINEON_HEADER | changes).values())
    rows = infineon_values() if values is None else values
    return head + b"".join(
        struct.pack(">i", 33 + number) + row.astype(">f4").tobytes() for number, row in enumerate(rows)
    )


def cw_stream(rate_hz=2000, tone_hz=500):
    iq = echo(24e9, rate_hz=rate_hz)
    return (0.3 * iq * np.exp(2j * np.pi * tone_hz * np.arange(len(iq)) / rate_hz) + 0.1).astype("<c8")


def gnuradio_header(size, time_s, rate_hz=2000.0):
    def entry(key, value):
        return b"\x09\x07\x02" + struct.pack(">H", len(key)) + key.encode() + value

    stamp = b"\x0c\0\0\0\2\x0b" + struct.pack(">Q", int(time_s)) + b"\x04" + struct.pack(">d", time_s % 1)
    fixed = {"version": b"\x03" + bytes(4), "rx_rate": b"\x04" + struct.pack(">d", rate_hz), "rx_time": stamp}
    fixed |= {"size": b"\x03\0\0\0\x08", "type": b"\x03\0\0\0\x05", "cplx": b"\0"}
    fixed |= {"strt": b"\x0b" + struct.pack(">Q", 171), "bytes": b"\x0b" + struct.pack(">Q", size)}
    return (
        b"".join(entry(*pair) for pair in fixed.items())
        + b"\x06"
        + entry("rx_freq", b"\x04" + struct.pack(">d", 24e9))
        + b"\x06"
    )


def matlab73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T
            file[name] = (
                np.rec.fromarrays([values.real, values.imag], names="real,imag") if np.iscomplexobj(values) else values
            )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def acconeer(path):
    iq = 3000 * echo(60.5e9, 0.0025 * (480 + 24 * np.arange(10)))[:, None].repeat(4, axis=1)
    with h5py.File(path, "w") as file:
        file["server_info"] = json.dumps({"ticks_per_second": 1000})
        sweep = {"start_point": 480, "step_length": 24, "num_points": 10}
        file["sessions/session_0/session_config"] = json.dumps(
            {"groups": [{"1": {"frame_rate": 20, "subsweeps": [sweep]}}]}
        )
        entry = file.create_group("sessions/session_0/group_0/entry_0")
        entry["metadata"] = json.dumps({"base_step_length_m": 0.0025})
        entry["result/frame"] = np.rec.fromarrays([iq.real.astype("<i2"), iq.imag.astype("<i2")], names="real,imag")
        entry["result/tick"], entry["result/data_saturated"] = 50 * np.arange(FRAMES) + 999, np.zeros(FRAMES, bool)


def table_text(header="time,I,Q", rows=None):
    iq = echo(24e9)
    rows = np.c_[np.arange(FRAMES) / RATE_HZ, iq.real, iq.imag] if rows is None else rows
    return header + "\n" * bool(header) + "".join(",".join(f"{value:.5f}" for value in row) + "\n" for row in rows)


def write(name, folder):
    """Write one case, and return the path to open and the options that it needs."""

    def put(file, content):
        (folder / file).parent.mkdir(exist_ok=True)
        (folder / file).write_bytes(content.encode() if isinstance(content, str) else bytes(content))
        return folder / file

    family, _, variant = name.partition(" ")
    cells_m, at_24 = 1.0 + 0.05 * np.arange(20), {"carrier_hz": 24e9}
    if family in ("ti-dca1000", "ti-serial"):
        put("a.cfg", TI_CFG)
    if family == "infineon":
        put("a.xml", INFINEON_XML)
    match name.split():
        case ["ti-dca1000", "parts"]:
            parts = np.array_split(np.frombuffer(dca_bytes(), "u1"), 11)
            return [put(f"a_Raw_{number}.bin", part) for number, part in enumerate(parts)][0], {}  # noqa: RUF015
        case ["ti-dca1000", "reordered" | "toggled"]:
            words = np.frombuffer(dca_bytes(), "<u2")
            return put(
                "a.bin", (words ^ 0x8000 if variant == "toggled" else words.reshape(-1, 2, 2).swapaxes(1, 2)).tobytes()
            ), {}
        case ["ti-dca1000", _]:
            wrap = {"bare": lambda _: dca_bytes(), "headers": with_headers, "pcap": pcap, "pcapng": pcapng}[variant]
            return put(f"a.{variant if 'pcap' in variant else 'bin'}", wrap(dca_packets())), {}
        case ["ti-serial", _]:
            kind, platform = {"4": (4, 0xA6843), "8": (8, 0xA6843), "1443": (4, 0xA1443), "lab": ("lab", 0xA1642)}[
                variant
            ]
            return put("a.dat", b"".join(serial_frames(kind, platform))), {}
        case ["xethru", _]:
            x4_folder(folder, variant.replace("split", "iq"), parts=3 if variant == "split" else 1)
            return (folder if variant == "split" else min(folder.glob("*.dat"))), {
                "carrier_hz": 7.29e9
            } if variant == "float" else {}
        case ["xethru-serial"]:
            packets = (b"\x7c" * 4 + struct.pack("<I", len(r) + 5) + b"\0\x50\x0c\0\0\0" + r for r in x4_records("iq"))
            return put("a.bin", b"\x7d\x10\x6d\x7e".join(packets)), {"frame_rate_hz": RATE_HZ}
        case ["infineon", "bin"]:
            return put("a.raw.bin", infineon_binary()), {}
        case ["infineon", "txt"]:
            head = "IFRT\n# Version = 1.0\n" + "".join(f"# {key} = {value}\n" for key, value in INFINEON_HEADER.items())
            frames = (
                f"# Frame_Number = {n}\n" + "".join(f"{v:.5f}\n" for v in row)
                for n, row in enumerate(infineon_values())
            )
            return put("a.raw.txt", f"{head}\n{''.join(frames)}"), {}
        case ["infineon", "raw"]:
            rows = enumerate(infineon_values().astype(">f4"))
            return put(
                "a.raw", b"".join(row.tobytes() + struct.pack(">8I", n, 2, 1, 32, 1, 12, 0, 1) for n, row in rows)
            ), {}
        case ["infineon", "tdd"]:
            lines = infineon_values().reshape(-1, 2, 2, 32).swapaxes(1, 2).reshape(-1, 64).round(5).tolist()
            return put("a.tdd", "".join(f"Antenna 1 {'IQ'[n % 2]}{line}\n" for n, line in enumerate(lines))), {}
        case ["infineon-bgt60"]:
            chirp = {"start_frequency_Hz": 60e9, "end_frequency_Hz": 61e9, "chirp_repetition_time_s": 4e-4}
            chirp |= {"frame_repetition_time_s": 0.05, "num_chirps_per_frame": 2, "num_samples_per_chirp": 64}
            put("RadarIfxAvian_00/config.json", json.dumps({"device_config": {"fmcw_single_shape": chirp}}))
            cube = (2048 + 900 * beat(60e9, 1e9, 64, channels=3).real).swapaxes(1, 2).astype("u2")
            np.save(folder / "RadarIfxAvian_00/radar.npy", cube)
            return folder, {}
        case ["cube", _]:
            cube = 1000 * beat(7.3e9, 750e6, 64, chirps=1, channels=2)[:, 0]
            flat = 'dtype = "int16"\nsamples = 64\nchannels = 2\naxes = ["time", "channel", "sample", "iq"]\n' * (
                variant == "flat"
            )
            options = {
                "config": put("radar.toml", f"start_hz = 7.3e9\nbandwidth_hz = 750e6\nframe_rate_hz = 20\n{flat}")
            }
            path = folder / f"a.{variant.replace('flat', 'bin').replace('73', '')}"
            save = {
                "npy": lambda: np.save(path, cube.real.astype("i2")),
                "npz": lambda: np.savez_compressed(path, cube=cube),
                "mat": lambda: scipy.io.savemat(path, {"cube": cube.T, "fs": 1e6}),
                "mat73": lambda: matlab73(path, cube=cube.real),
                "h5": lambda: h5py.File(path, "w").create_dataset("run/adc", data=cube[:, 0]).file.close(),
                "flat": lambda: np.stack([cube.real, cube.imag], -1).astype("<i2").tofile(path),
            }
            save[variant]()
            return path, options
        case ["iq", _]:
            parts = cw_stream().view("<f4")
            data = {"fc32": parts, "fc64": parts.astype("<f8"), "sc16": (20_000 * parts).astype("<i2")}[variant]
            return put("usrp_samples.dat" if variant == "sc16" else "a.bin", data.tobytes()), at_24 | {
                "frame_rate_hz": 2000
            }
        case ["gnuradio-meta", _]:
            pieces = [
                (gnuradio_header(part.nbytes, 1.7e9 + 5 * n), part.tobytes())
                for n, part in enumerate(np.split(cw_stream(), 4))
            ]
            if variant == "detached":
                put("a.dat.hdr", b"".join(head for head, _ in pieces))
            return put("a.dat", b"".join(head * (variant == "inline") + body for head, body in pieces)), {}
        case ["sigmf", _]:
            meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 2000, "core:version": "1.0.0"}}
            meta["captures"] = [{"core:sample_start": 0, "core:frequency": 24e9}]
            pair = put("a.sigmf-meta", json.dumps(meta)), put("a.sigmf-data", cw_stream().tobytes())
            if variant == "pair":
                return pair[0], {}
            with tarfile.open(folder / "b.sigmf", "w") as archive:
                for file in pair:
                    archive.add(file, f"b/{file.name}")
            return folder / "b.sigmf", {}
        case ["wav", _]:
            stereo = cw_stream().view("f4").reshape(-1, 2)
            data = {"float": stereo, "pcm": (30_000 * stereo).astype("i2"), "mono": stereo[:, 0].copy()}[variant]
            scipy.io.wavfile.write(folder / "a.wav", 2000, data)
            return folder / "a.wav", at_24
        case ["record"]:
            iq = echo(24e9, cells_m)[:, None]
            layout = rv.make_recording(iq[:2], frame_rate_hz=RATE_HZ, range_m=cells_m, carrier_hz=24e9)
            blocks = (
                record.Frames(at, 1.8e9 + np.arange(at, at + 20) / RATE_HZ, np.ones(20, bool), iq[at : at + 20])
                for at in range(0, FRAMES, 20)
            )
            (folder / "a.rvrec").write_bytes(record.layout_entry(layout) + b"".join(map(record.frames_entry, blocks)))
            return folder / "a.rvrec", {}
        case ["bug-report"]:
            header = {"format_version": 1, "rangevital_version": "0.1.0", "source": "lsl", "options": {}, "notes": []}
            header |= dict.fromkeys(["firmware", "profile", "failure"], "")
            frames, _ = write("record", folder)
            with zipfile.ZipFile(folder / "a.zip", "w") as archive:
                archive.writestr("rangevital-bug-report.json", json.dumps(header))
                archive.write(frames, "frames.rvrec")
            frames.unlink()
            return folder / "a.zip", {}
        case ["npz"] | ["netcdf"]:
            np.savez(folder / "a.npz", iq=echo(24e9, cells_m), range_m=cells_m, frame_rate_hz=RATE_HZ, carrier_hz=24e9)
            if family == "netcdf":
                with rv.open_recording(folder / "a.npz") as recording:
                    rv.save(recording, folder / "a.netcdf")
            return folder / f"a.{family}", {}
        case ["npy"]:
            np.save(folder / "a.npy", echo(24e9))
            return folder / "a.npy", at_24 | {"frame_rate_hz": RATE_HZ}
        case ["mat", "erlangen"]:
            iq = echo(24e9, rate_hz=2000)[:, None]
            arrays = {"radar_i": iq.real, "radar_q": iq.imag, "fs_radar": 2000, "tfm_ecg1": iq.real**2, "fs_ecg": 2000}
            scipy.io.savemat(
                folder / "a.mat", arrays | {"measurement_info": np.array(["x", "Resting"], object)}, do_compression=True
            )
            return folder / "a.mat", at_24
        case ["mat", "rf"]:
            scipy.io.savemat(folder / "a.mat", {"run": {"frames": x4_rf(), "fps": RATE_HZ, "frame_start": 0.9}})
            return folder / "a.mat", {}
        case ["mat", "73"]:
            matlab73(
                folder / "a.mat", data=echo(24e9, cells_m).T, t=np.arange(FRAMES) / RATE_HZ, range=cells_m, fc=24e9
            )
            return folder / "a.mat", {}
        case ["hdf5"]:
            with h5py.File(folder / "a.h5", "w") as file:
                file["radar/I"], file["radar/Q"], file["radar"].attrs["sample_rate"] = (
                    echo(24e9).real,
                    echo(24e9).imag,
                    RATE_HZ,
                )
            return folder / "a.h5", at_24
        case ["acconeer"]:
            acconeer(folder / "a.h5")
            return folder / "a.h5", {}
        case ["csv", "plain"]:
            return put("a.csv", table_text()), at_24
        case ["csv", "rigol"]:
            rows = "".join(f"{n + 5},{iq.real:.4e},{iq.imag:.4e},\n" for n, iq in enumerate(echo(24e9)))
            return put("a.csv", f"X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.0e+01,5.0e-02\n{rows}"), at_24
        case ["csv", "keysight"]:
            return put("a.csv", table_text("x-axis,1,2\nsecond,Volt,Volt")), at_24
        case ["csv", "lvm"]:
            segment = "Channels\t2\t\nSamples\t200\t200\nX0\t0\t0\nDelta_X\t0,05\t0,05\n***End_of_Header***\n"
            segment += "X_Value\tVoltage_0\tVoltage_1\tComment\n"
            rows = [f"\t{iq.real:.5f}\t{iq.imag:.5f}\n".replace(".", ",") for iq in echo(24e9)]
            head = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\n\t\n"
            return put("a.lvm", head + segment + "".join(rows[:200]) + segment + "".join(rows[200:])), at_24
    raise AssertionError(name)


CASES = [
    *(f"ti-dca1000 {kind}" for kind in ("bare", "parts", "reordered", "toggled", "headers", "pcap", "pcapng")),
    *(f"ti-serial {kind}" for kind in ("4", "8", "1443", "lab")),
    *(f"xethru {kind}" for kind in ("iq", "ap", "float", "rf", "rf4", "split")),
    *(f"infineon {kind}" for kind in ("bin", "txt", "raw", "tdd")),
    *(f"cube {kind}" for kind in ("npy", "npz", "mat", "mat73", "h5", "flat")),
    *("iq fc32", "iq fc64", "iq sc16", "gnuradio-meta inline", "gnuradio-meta detached", "sigmf pair", "sigmf archive"),
    *("wav float", "wav pcm", "wav mono", "mat erlangen", "mat rf", "mat 73"),
    *(f"csv {kind}" for kind in ("plain", "rigol", "keysight", "lvm")),
    *("xethru-serial", "infineon-bgt60", "npz", "netcdf", "record", "npy", "hdf5", "acconeer", "bug-report"),
]
