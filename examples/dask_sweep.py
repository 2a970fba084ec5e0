"""A sweep on a Dask cluster. It needs `pip install 'dask[distributed]'`.

    python examples/dask_sweep.py [SCHEDULER_ADDRESS]

With no address, it starts a local cluster. A remote one needs detc-async on its workers.
"""

import sys

from dask.distributed import Client

from detc_async.simulation import compare, gaussian


def main(address: str | None = None) -> None:
    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    with Client(address) if address else Client(**local) as client:
        results = compare(
            ["detc-auto", "ucb"],
            [gaussian([gap, 0]) for gap in (0.5, 0.2)],
            horizon=[1000, 10_000],
            runs=200,
            executor=client.get_executor(),
        )
    for found in results:
        print(
            f"gap {found.gap}, horizon {found.horizon:>6,}, {found.policy:<9}: "
            f"regret {found.regret_mean:5.1f} in {found.rounds_mean:,.0f} rounds"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
