#!/bin/sh
# Run replay, backtest or serve on Dataflow, from an environment that also has apache-beam[gcp]:
#   PROJECT=… REGION=… TEMP_LOCATION=gs://… IMAGE=… deploy/beam/dataflow.sh replay claims.csv --store s3://bucket/reserves
set -eu
exec evoreserve "$@" \
    --runner DataflowRunner \
    --project="${PROJECT:?Set it to your Google Cloud project.}" \
    --region="${REGION:?Set it to the region of the job.}" \
    --temp_location="${TEMP_LOCATION:?Set it to a gs:// folder for Dataflow.}" \
    --sdk_container_image="${IMAGE:?Set it to the worker image, in a registry that Dataflow can read.}" \
    --sdk_location=container \
    --max_num_workers="${MAX_WORKERS:-8}"
