import struct

from hypothesis import given, settings
from hypothesis import strategies as st

from coalition_mpc.backends.serial import protocol

seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)
u8, u16, u32 = (st.integers(0, 2**bits - 1) for bits in (8, 16, 32))
floats = st.floats(width=32, allow_nan=False)


def of_channels(count):
    counts, inputs = st.tuples(*[u32] * count), st.tuples(*[floats] * count)
    drives = st.builds(protocol.Drive, u16, u8, inputs)
    return drives | st.builds(protocol.Sample, u16, u32, u8, u8, u16, u32, counts, inputs)


frames = st.one_of(
    st.builds(protocol.Hello, u8, u16, u32, u32),
    st.builds(protocol.Info, st.just(protocol.VERSION), u8, u8, u8, u16, u32),
    st.builds(protocol.Sync, u16, u32),
    st.just(protocol.Stop()),
    st.integers(1, protocol.MAX_CHANNELS).flatmap(of_channels),
)
noise = st.binary(max_size=600) | st.binary(max_size=300).map(
    lambda data: data.replace(b"\0", b"a")
)


@seeded
@given(st.lists(st.tuples(noise, frames), max_size=4), st.integers(1, 300))
def test_no_noise_and_no_split_hides_the_next_good_frame(parts, size):
    stream = b"".join(junk + protocol.encode(frame) for junk, frame in parts)
    decoder = protocol.Decoder()
    found = [f for at in range(0, len(stream), size) for f in decoder.feed(stream[at : at + size])]
    assert found == [frame for _, frame in parts]


@seeded
@given(st.sampled_from(b"HIYDXS?"), st.binary(max_size=240), frames)
def test_any_payload_with_a_right_checksum_gives_a_frame_or_is_counted(letter, body, frame):
    decoder = protocol.Decoder()
    *first, last = decoder.feed(protocol.enclose(bytes([letter]) + body) + protocol.encode(frame))
    assert (len(first) + decoder.damaged, last) == (1, frame)


@seeded
@given(frames, frames, st.data())
def test_a_frame_that_lost_or_changed_a_byte_is_never_taken(frame, following, data):
    sent = protocol.encode(frame)
    at = data.draw(st.integers(1, len(sent) - 2))
    other = data.draw(st.just(b"") | st.integers(1, 255).map(lambda x: bytes([sent[at] ^ x])))
    decoder = protocol.Decoder()
    assert decoder.feed(sent[:at] + other + sent[at + 1 :] + protocol.encode(following)) == [
        following
    ]
    assert decoder.damaged


def test_an_endless_stream_without_zeros_takes_no_memory():
    decoder = protocol.Decoder()
    for _ in range(100):
        assert not decoder.feed(b"x" * 10_000)
    assert len(decoder._incomplete) < 300
    assert decoder.feed(protocol.encode(protocol.Stop())) == [protocol.Stop()]


def test_the_bytes_are_those_of_the_protocol_page():
    assert protocol.enclose(b"123456789")[-3:-1] == struct.pack(
        "<H", 0x29B1
    )  # the CRC's check value
    assert (
        protocol.encode(protocol.Sync(1, 20_000)).hex(" ") == "00 03 59 01 03 20 4e 01 03 d7 44 00"
    )
    sample = protocol.Sample(0, 0, 0, 0, 0, 0, (0,) * 4, (0.0,) * 4)
    assert len(protocol.encode(sample)) == protocol.length(protocol.Sample, 4) == 52


def test_a_later_version_is_recognised_whatever_else_it_sends():
    assert protocol.Decoder().feed(protocol.enclose(b"I\x07 and much more")) == [protocol.Info(7)]
