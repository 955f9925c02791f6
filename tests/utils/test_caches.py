import pickle

from ttfill._utils.caches import Transient


def test_a_value_is_made_once_and_left_out_of_a_pickle():
    cache = Transient()
    assert cache.get(lambda: 1) == cache.get(lambda: 2) == 1
    assert pickle.loads(pickle.dumps(cache)).get(lambda: 3) == 3
