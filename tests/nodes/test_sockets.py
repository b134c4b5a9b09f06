# SPDX-License-Identifier: GPL-3.0-or-later
"""ZeroMQ and UDP beside GNU Radio's own blocks, and the count of what is lost there."""

import socket
import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, zeromq
from node_tools import count_in, read_json, run, some_bytes, wait_until

from gdmrelay.link.packets import MAX_MESSAGE_LEN
from gdmrelay.link.transfer.datagrams import DatagramSender
from gdmrelay.node.sockets import socket_collector, socket_sender
from gdmrelay.node.zeromq import Inlet, Outlet
from gdmrelay.phy.frame import FrameFormat

DATA = some_bytes(3000)
FMT = FrameFormat()


@pytest.fixture(autouse=True)
def short_paths_and_waits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path has to be short
    monkeypatch.setattr("gdmrelay.node.zeromq._LONELY_S", 0.5)


@pytest.fixture
def top():
    graph = gr.top_block()
    yield graph
    graph.stop()
    graph.wait()


@pytest.fixture
def context():
    made = zmq.Context()
    yield made
    made.destroy(linger=0)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def deliver(address, messages):
    """A destination's end that has been given `messages`."""
    waiting = iter(messages)
    sender = DatagramSender(FMT, lambda timeout_s: next(waiting, None))
    collector = socket_collector(FMT, address)
    collector.put(sender.take(0, 10**6, 0))
    return collector


def test_stock_stream_blocks_work_on_both_sides_and_untaken_data_is_a_failure(tmp_path, start, top):
    sink, got = zeromq.push_sink(1, 1, "ipc://in"), blocks.vector_sink_b()
    top.connect(blocks.vector_source_b(list(DATA)), sink)
    top.connect(zeromq.pull_source(1, 1, "ipc://out"), got)
    top.start()
    source = start("source --radio file:x.cf32 --idle 0 --log log --input zmq:ipc://in,connect")
    wait_until(lambda: count_in(tmp_path / "log", '"sent"') >= 3)
    time.sleep(0.5)
    source.process.terminate()
    source.ends_with(0)

    line = "destination --radio file:x.cf32 --stats s.json --output zmq:ipc://out"
    _, said = run(tmp_path, line, status=1)
    assert "write zmq:ipc://out,bind" in said and read_json("s.json")["datagrams"] == 0
    run(tmp_path, f"{line},bind")
    wait_until(lambda: len(got.data()) >= len(DATA))
    assert bytes(got.data()) == DATA


@pytest.mark.parametrize(
    ("sink", "source", "they_bind", "input_options", "output_options"),
    [
        (zeromq.push_msg_sink, zeromq.pull_msg_source, True, ",connect", ""),
        (zeromq.push_msg_sink, zeromq.pull_msg_source, False, "", ", BIND"),
        (zeromq.pub_msg_sink, zeromq.sub_msg_source, True, ",sub", ",pub,connect"),
        (zeromq.pub_msg_sink, zeromq.sub_msg_source, False, ",bind,sub", ",pub"),
    ],
)
def test_stock_message_blocks_work_either_way(
    top, sink, source, they_bind, input_options, output_options
):
    pdu = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(3, [1, 2, 3]))
    strobe, got = blocks.message_strobe(pdu, 50), blocks.message_debug()
    inlet, outlet = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    top.msg_connect(strobe, "strobe", sink(inlet, 100, they_bind), "in")
    top.msg_connect(source(outlet, 100, they_bind), "out", got, "store")
    top.start()
    sender = socket_sender(FMT, f"zmq:{inlet}{input_options}")
    collector = socket_collector(FMT, f"zmq:{outlet}{output_options}")
    collector.put(sender.take(0, 1, 60))
    wait_until(got.num_messages)
    top.stop(), top.wait()  # first, since a PUSH Message Sink without a peer never stops
    sender.close(), collector.close()
    assert pmt.equal(got.get_message(0), pdu) and collector.shortfall() is None


def test_a_publishers_key_is_no_data(top):
    endless = blocks.vector_source_b([7], True), blocks.throttle(1, 1e5)
    top.connect(*endless, zeromq.pub_sink(1, 1, "ipc://in", key="key"))
    top.start()
    inlet = Inlet("zmq:ipc://in,sub", print)
    assert set(inlet.receive(60) + inlet.receive(60)) == {7}
    inlet.close()


@pytest.mark.parametrize("endpoint", ["ipc://in", "tcp://127.0.0.1:*"])
def test_two_that_bind_are_told_to_connect(context, endpoint):
    theirs = context.socket(zmq.PUSH)
    theirs.bind(endpoint)
    endpoint = theirs.last_endpoint.decode()
    with pytest.raises(ValueError, match=f"write zmq:{endpoint},connect"):
        socket_sender(FMT, f"zmq:{endpoint}")


@pytest.mark.parametrize(
    ("end", "options", "peer", "cure"),
    [
        (Inlet, ",connect", zmq.PUB, ",sub,connect"),
        (Inlet, ",sub", None, ",sub,bind"),
        (Outlet, "", zmq.SUB, ",pub,connect"),
    ],
)
def test_a_peer_that_does_not_fit_is_named_with_the_cure(context, end, options, peer, cure):
    endpoint, said = f"tcp://127.0.0.1:{free_port()}", []
    if peer:
        theirs = context.socket(peer)
        theirs.bind(endpoint)
    ours = end(f"zmq:{endpoint}{options}", said.append)
    ours.receive(0) if end is Inlet else ours.send(b"x")
    wait_until(lambda: said and ours.advice().endswith(f"write zmq:{endpoint}{cure}"))
    ours.close()


@pytest.mark.parametrize("options", [",conect", ",bind,connect", ",pub"])
def test_a_wrong_option_is_refused(options):
    with pytest.raises(ValueError, match=",bind or ,connect and by ,sub"):
        socket_sender(FMT, f"zmq:tcp://127.0.0.1:1{options}")


@pytest.mark.parametrize(("options", "peer"), [("", None), (",pub", None), ("", zmq.PUSH)])
def test_what_no_peer_takes_is_lost(context, monkeypatch, options, peer):
    monkeypatch.setattr("gdmrelay.node.zeromq._LINGER_S", 0.3)
    if peer:
        theirs = context.socket(peer)
        theirs.bind("ipc://out")
    collector = deliver(f"zmq:ipc://out{options}", [b"a", b"b", b"c"])
    collector.close()
    assert collector.summary()["datagrams"] == 0 and "3 of 3 messages" in collector.shortfall()


def test_a_late_reader_gets_everything_in_order(context):
    messages = [b"%d" % number for number in range(2000)]
    collector, pull = deliver("zmq:ipc://out", messages), context.socket(zmq.PULL)
    pull.rcvtimeo = 60_000
    pull.bind("ipc://out")
    assert [pull.recv() for _ in messages] == messages
    collector.close()
    assert collector.shortfall() is None


def test_a_reader_that_is_stuck_is_not_said_to_have_it_all(context, monkeypatch):
    monkeypatch.setattr("gdmrelay.node.zeromq._LINGER_S", 0.5)
    pull = context.socket(zmq.PULL)
    pull.rcvhwm = 1
    pull.bind("ipc://out")
    outlet = Outlet("zmq:ipc://out", print)
    for _ in range(20):
        outlet.send(bytes(MAX_MESSAGE_LEN))
    outlet.close()
    received = 0
    while pull.poll(500):
        received += bool(pull.recv())
    assert outlet.taken <= received < 20


def test_a_message_that_is_too_long_is_counted(context):
    sender, push = socket_sender(FMT, "zmq:ipc://in"), context.socket(zmq.PUSH)
    push.connect("ipc://in")
    push.send(bytes(5 * MAX_MESSAGE_LEN)), push.send(b"next")
    wait_until(lambda: sender.take(0, 1, 1))
    sender.close()
    assert sender.summary() == {"bytes": 4, "datagrams_dropped": 1}


def test_every_udp_datagram_is_sent_or_counted_as_dropped():
    port, said = free_port(socket.SOCK_DGRAM), []
    sender = socket_sender(FMT, f"udp://:{port}")
    sender.notify = said.append
    with socket.socket(type=socket.SOCK_DGRAM) as flood:
        for _ in range(2000):
            flood.sendto(bytes(10_000), ("127.0.0.1", port))
    sent = np.count_nonzero([packet.last for packet in sender.take(0, 500, 1)])
    sender.close()
    assert 0 < sent == 2000 - sender.summary()["datagrams_dropped"]
    assert "faster" in sender.shortfall() and len(said) == 1


def test_a_source_that_dropped_datagrams_ends_with_status_1(tmp_path, start):
    port = free_port(socket.SOCK_DGRAM)
    source = start(f"source --radio air:ipc://air --input udp://:{port} --stats s.json")
    air = start("air --endpoint ipc://air --speed 1")
    source.wait_for("sending")
    with socket.socket(type=socket.SOCK_DGRAM) as flood:
        for _ in range(2000):
            flood.sendto(bytes(10_000), ("127.0.0.1", port))
    source.wait_for("being dropped").process.terminate()
    source.ends_with(1)
    air.process.terminate()
    assert read_json("s.json")["datagrams_dropped"] > 1000
