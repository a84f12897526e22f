"""From ids to ranks."""

from hypothesis import given
from hypothesis import strategies as st

from musik.core.naming import Names


@given(st.integers(0, 40), st.integers(1, 12), st.sampled_from(["block", "round_robin"]))
def test_every_id_has_one_home_and_ranks_get_even_shares(count, ranks, placement):
    views = [Names(count, rank, ranks, placement) for rank in range(ranks)]
    natives = [list(names.natives()) for names in views]
    assert sorted(pid for ids in natives for pid in ids) == list(range(count))
    assert max(map(len, natives)) - min(map(len, natives)) <= 1
    for rank, (names, ids) in enumerate(zip(views, natives, strict=True)):
        assert {view.home(pid) for view in views for pid in ids} <= {rank}
        for pid in (-3, *range(count + ranks), 2**63 - 1):
            assert names.regular_index(pid) == (ids.index(pid) if pid in ids else -1)
