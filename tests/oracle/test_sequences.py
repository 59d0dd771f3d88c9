"""Random sequences of operations give what a brute-force grid gives."""

from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from oracle.sequences import STEPS, outcomes_of


def test_no_result_is_wrong_and_reliable_and_few_are_flagged():
    flags = []

    @settings(
        max_examples=8, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
    )
    @given(st.integers(0, 10**6), st.lists(st.sampled_from(STEPS), min_size=3, max_size=5))
    def run(seed, steps):
        for outcome in outcomes_of(seed, steps):
            assert not outcome.reliable or abs(outcome.pull) < 5, outcome.story
            flags.append(not outcome.reliable)

    run()
    assert len(flags) > 20 and sum(flags) < len(flags) / 4
