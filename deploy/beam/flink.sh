#!/bin/sh
# Run replay, backtest or serve on a Flink cluster:
#   FLINK_MASTER=jobmanager:8081 deploy/beam/flink.sh serve --store s3://bucket/reserves --kafka broker:9092
# Each task manager needs the worker image beside it, on the same localhost, started with --worker_pool.
# Beam fetches its Flink job server the first time, unless you add --flink_job_server_jar.
set -eu
# Checkpoints let Flink restart a failed task. They also keep a finished job open, which only serve deals with.
checkpoints=
if [ "${1:-}" = serve ]; then
    checkpoints=--checkpointing_interval=10000
fi
exec evoreserve "$@" \
    --runner FlinkRunner \
    --flink_master="${FLINK_MASTER:?Set it to the host:port of the job manager.}" \
    --flink_version="${FLINK_VERSION:-1.20}" \
    --parallelism="${PARALLELISM:-8}" \
    --environment_type=EXTERNAL \
    --environment_config=localhost:50000 \
    --sdk_worker_parallelism=0 \
    --sdk_location=container \
    $checkpoints
