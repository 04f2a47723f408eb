import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cosim._report.thinning import MAX_BUCKETS, Thinner


def thinned(table, piece, recent_rows=1):
    thinner = Thinner(table.shape[1], recent_rows)
    for start in range(0, len(table), piece):
        thinner.add(table[start : start + piece])
    return thinner


@given(rows=st.integers(1, 20_000), piece=st.integers(97, 5000), seed=st.integers(0, 99))
def test_real_points_are_kept_in_order_whatever_the_pieces(rows, piece, seed):
    values = np.random.default_rng(seed).normal(size=rows)
    table = np.column_stack([np.arange(rows), values])
    times, kept = thinned(table, piece).series(1)
    assert len(times) <= 3 * MAX_BUCKETS + 1
    assert (np.diff(times) > 0).all()
    assert (times[0], times[-1]) == (0, rows - 1)
    assert (kept.min(), kept.max()) == (values.min(), values.max())
    np.testing.assert_array_equal(kept, values[times.astype(int)])
    np.testing.assert_array_equal(times, thinned(table, rows).series(1)[0])


def test_every_lone_spike_and_a_long_gap_survive():
    values = np.zeros(200_000)
    spikes = np.arange(137, 150_000, 1013)
    values[spikes] = (-1.0) ** spikes
    values[160_000:170_000] = np.nan
    times, kept = thinned(np.column_stack([np.arange(len(values)), values]), 7001).series(1)
    np.testing.assert_array_equal(times[np.abs(kept) == 1], spikes)
    assert np.isnan(kept[(times > 160_500) & (times < 169_500)]).all()


def test_whole_rows_are_rows_of_the_table_and_end_with_the_recent_ones():
    table = np.column_stack([np.arange(9000), np.random.default_rng(0).normal(size=(9000, 2))])
    rows = thinned(table, 1000, recent_rows=50).whole_rows()
    np.testing.assert_array_equal(rows, table[rows[:, 0].astype(int)])
    np.testing.assert_array_equal(rows[-50:], table[-50:])
