"""Any text is a partition or a clear error."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coalition_mpc.errors import InputError
from coalition_mpc.partition import format_partition, from_labels, parse_partition

NAMES = ("left", "cart2", "cart10", "no")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "partition"),
    [
        ("centralized", ((0, 1, 2, 3),)),
        (" decentralized\n", ((0,), (1,), (2,), (3,))),
        ("left+cart2/cart10/no", ((0, 1), (2,), (3,))),
        (" no + left / cart10 +\tcart2 ", ((0, 3), (1, 2))),
    ],
)
def test_order_and_spaces_do_not_change_a_partition(text, partition):
    assert parse_partition(text, NAMES) == partition


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lefft/cart2/cart10/no", "unknown name 'lefft'; did you mean 'left'?"),
        ("LEFT/cart2/cart10/no", "did you mean 'left'?"),
        ("centralised", "did you mean 'centralized'?"),
        ("zzz", "choose from left, cart2, cart10, no"),
        ("left+cart2/cart2/cart10/no", "cart2 is named twice"),
        ("left/cart2/cart10/no/left", "left is named twice"),
        ("left+cart2", "leaves out cart10, no"),
        ("left+/cart2/cart10/no", "a name is missing"),
        ("left/cart2/cart10/no/", "a name is missing"),
        ("", "a name is missing"),
        ("left,cart2/cart10/no", "members with +"),
        ("left/centralized", "centralized must stand alone"),
    ],
)
def test_a_wrong_partition_does_not_hide_its_cause(text, message):
    with pytest.raises(InputError) as refusal:
        parse_partition(text, NAMES)
    assert message in str(refusal.value)


def test_a_huge_text_is_not_echoed():
    with pytest.raises(InputError) as refusal:
        parse_partition("x" * 10**6, NAMES)
    assert len(str(refusal.value)) < 400


@seeded
@given(st.lists(st.integers(0, 3), min_size=4, max_size=4), st.randoms(use_true_random=False))
def test_no_partition_is_lost_between_spelling_and_parsing(labels, random):
    partition = from_labels(labels)
    shuffled = [random.sample(group, len(group)) for group in partition]
    random.shuffle(shuffled)
    assert parse_partition(format_partition(shuffled, NAMES), NAMES) == partition


@seeded
@given(st.text() | st.lists(st.sampled_from([*NAMES, "+", "/", " ", "\0", "\n"])).map("".join))
def test_no_text_gives_anything_but_a_cover_or_a_one_line_error(text):
    try:
        outcome = parse_partition(text, NAMES)
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith("partition ")
        assert outcome.isprintable()
    else:
        assert sorted(member for group in outcome for member in group) == [0, 1, 2, 3]
