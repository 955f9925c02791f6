import pickle

import numpy as np

from ttfill._utils.caches import LastAnswer


def test_the_last_answer_is_kept_for_the_same_values_and_not_in_a_pickle():
    calls, cache, question = [], LastAnswer(), (np.arange(3.0), (np.ones(2),))

    def doubled(asked):
        calls.append(asked)
        return 2 * asked[1][0]

    cache.recall(doubled, question)
    assert cache.recall(doubled, (np.arange(3.0), (np.ones(2),))).tolist() == [2, 2]
    assert len(calls) == 1
    question[1][0][1] = 5
    assert cache.recall(doubled, question).tolist() == [2, 10]
    pickle.loads(pickle.dumps(cache)).recall(doubled, question)
    assert len(calls) == 3
