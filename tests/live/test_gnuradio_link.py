import pytest

import rangevital as rv
from rangevital.live.link import LinkOptions
from rangevital_drivers.cw.live import GnuRadioLink


@pytest.mark.parametrize(("sink", "name"), [("zmq-pub", "ZeroMQ PUB"), ("zmq-push", "ZeroMQ PUSH"), ("udp", "UDP")])
@pytest.mark.slow
def test_the_link_names_the_sink_that_it_hears(sink, name):
    with rv.emulate("gnuradio", firmware=sink) as flowgraph:
        link = GnuRadioLink(LinkOptions(**flowgraph.options, tone_hz=2000))
        with link.opened:
            link.start()
    assert link.firmware == f"GNU Radio, {name} sink"
