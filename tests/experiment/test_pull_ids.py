from hypothesis import given
from hypothesis import strategies as st

from detc_async._experiment.pulls.ids import PullIds


@given(st.binary(min_size=16, max_size=16), st.lists(st.integers(0, 2**40 + 9) | st.integers(0, 9)))
def test_ids_are_the_same_one_at_a_time_or_many_at_once(key, numbers):
    ids = PullIds("p0123456789", key)
    assert ids.ids_of(numbers) == [ids.id_of(number) for number in numbers]
    assert [ids.number_of(pull_id) for pull_id in ids.ids_of(numbers)] == numbers
