import numpy as np
import pytest
from refine.known_target import log_post, rows

import gausspost as gp
from gausspost.cli import main

distributed = pytest.importorskip("distributed", reason="needs pip install .[dask]")


def test_dask_gives_the_same_result():
    gp.fit(rows(), model="gaussian").save("start.json")
    alone = gp.refine("start.json", log_post, effective_size=200)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        found = gp.refine("start.json", log_post, effective_size=200, pool=client)
        line = "refine start.json refine.known_target:log_post --effective-size 200 -o new.json"
        assert main([*line.split(), "--dask", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks == 2 * alone.calls
    for post in found.posterior, gp.load("new.json"):
        np.testing.assert_array_equal(post.sample(5, 0), alone.posterior.sample(5, 0))
