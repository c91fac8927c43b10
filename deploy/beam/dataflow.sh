#!/bin/sh
# Run replay, backtest or serve on Dataflow, from an environment that also has apache-beam[gcp]:
#   PROJECT=… REGION=… TEMP_LOCATION=gs://… IMAGE=… SERVICE_ACCOUNT=… \
#       deploy/beam/dataflow.sh replay claims.csv --store gs://bucket/reserves
# The workers reach the store as SERVICE_ACCOUNT, or as the project's default one, so no key travels with the job.
# That account needs roles/dataflow.worker, and roles/storage.objectUser on the bucket.
set -eu
case "$* ${EVORESERVE_STORE:-}" in
*s3://* | *az://*)
    echo "Warning: Dataflow passes no variables to its workers, so they have no credentials for this store" \
        "unless the image sets them. A gs:// store needs none." >&2
    ;;
esac
exec evoreserve "$@" \
    --runner DataflowRunner \
    --project="${PROJECT:?Set it to your Google Cloud project.}" \
    --region="${REGION:?Set it to the region of the job.}" \
    --temp_location="${TEMP_LOCATION:?Set it to a gs:// folder for Dataflow.}" \
    --sdk_container_image="${IMAGE:?Set it to the worker image, in a registry that Dataflow can read.}" \
    --sdk_location=container \
    ${SERVICE_ACCOUNT:+"--service_account_email=$SERVICE_ACCOUNT"} \
    --max_num_workers="${MAX_WORKERS:-8}"
