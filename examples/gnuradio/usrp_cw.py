"""A 5.8 GHz CW radar from one USRP, as a GNU Radio 3.10 flowgraph. Run it with the Python that has GNU Radio.

    python3 usrp_cw.py                  # or --no-hardware
    rangevital live gnuradio tcp://127.0.0.1:5555 --frame-rate 100000 --carrier 5.8e9

It sends a tone 10 kHz off the carrier, so that the echo lies clear of the receiver's own leak at 0 Hz.
Transmit only at a power that your rules for this band allow.
"""

import argparse

from gnuradio import analog, blocks, gr, network, zeromq

SAMPLE_RATE_HZ, TONE_HZ, CARRIER_HZ = 100_000, 10_000, 5.8e9

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--address", default="tcp://127.0.0.1:5555", help="or udp://127.0.0.1:2000")
parser.add_argument("--push", action="store_true", help="a ZMQ PUSH sink in place of PUB")
parser.add_argument("--device", default="type=b200", help="UHD's device arguments")
parser.add_argument("--no-hardware", action="store_true", help="a made-up echo of 15 breaths/min")
given = parser.parse_args()

graph = gr.top_block()
tone = analog.sig_source_c(SAMPLE_RATE_HZ, analog.GR_COS_WAVE, TONE_HZ, 0.5)
if given.no_hardware:
    chest = analog.sig_source_f(SAMPLE_RATE_HZ, analog.GR_SIN_WAVE, 0.25, 0.5)  # radians: 2 mm each way
    product, echo = blocks.multiply_cc(), blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE_HZ)
    graph.connect(chest, analog.phase_modulator_fc(1), (product, 1))
    graph.connect(tone, product, echo)
else:
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    transmitter, echo = uhd.usrp_sink(given.device, stream, ""), uhd.usrp_source(given.device, stream)
    for side, antenna, gain_db in ((transmitter, "TX/RX", 50), (echo, "RX2", 40)):
        side.set_samp_rate(SAMPLE_RATE_HZ)
        side.set_center_freq(CARRIER_HZ, 0)
        side.set_antenna(antenna, 0)
        side.set_gain(gain_db, 0)
    graph.connect(tone, transmitter)

scheme, _, place = given.address.partition("://")
if scheme == "udp":
    host, _, port = place.partition(":")
    sink = network.udp_sink(gr.sizeof_gr_complex, 1, host, int(port), 1, 1472, False)  # 1: with sequence numbers
else:
    sink = (zeromq.push_sink if given.push else zeromq.pub_sink)(gr.sizeof_gr_complex, 1, given.address, 100, True)
graph.connect(echo, sink)  # With the tags that the last argument passes on, a lost sample is seen.
graph.run()
