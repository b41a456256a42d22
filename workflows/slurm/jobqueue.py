"""Reduce a store on workers that dask-jobqueue submits as Slurm jobs, and replaces as they reach their wall time.

The same command resumes an interrupted run.
"""

import argparse
import socket

from dask_jobqueue import SLURMCluster
from distributed import Client

import hullreduce as hr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input")
    parser.add_argument("output")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="of each job")
    parser.add_argument("--memory", default="16GB", help="of each job")
    args = parser.parse_args()

    cluster = SLURMCluster(
        cores=args.cores,
        memory=args.memory,
        processes=1,  # the kernels release the GIL, and threads share one copy of the working set
        walltime="01:00:00",
        worker_extra_args=[
            "--lifetime=55m",
            "--lifetime-stagger=4m",
            "--host=$(hostname)",  # each process listens only at its own node's name
            "--dashboard-address=127.0.0.1:0",
        ],
        scheduler_options={"host": socket.gethostname(), "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        cluster.adapt(minimum_jobs=args.jobs, maximum_jobs=args.jobs)
        client.wait_for_workers(1)  # the queue may take longer than hullreduce waits for a worker
        reduction = hr.reduce(args.input, client=client, checkpoint=f"{args.output}.checkpoint", progress=True)
    reduction.save(args.output, overwrite=True)
    print(reduction)


if __name__ == "__main__":
    main()
