#!/bin/sh
# Starts a W&B agent for each GPU, which sees that GPU alone. Arguments go to `wandb agent`.
# The sweep's file must have the parameter `device: {value: cuda}`.
set -eu
if [ $# -eq 0 ]; then
    echo "Usage: $0 ENTITY/PROJECT/SWEEP_ID" >&2
    exit 1
fi
gpus=$(echo "${CUDA_VISIBLE_DEVICES-$(nvidia-smi --query-gpu=uuid --format=csv,noheader 2>/dev/null || true)}" |
    tr , '\n' | grep -E '^([0-9]+$|GPU-|MIG-)' || true)
if [ -z "$gpus" ]; then
    echo "No GPU was found. On a CPU, run: wandb agent $*" >&2
    exit 1
fi

agents=
trap 'kill $agents 2>/dev/null' INT TERM
for gpu in $gpus; do
    CUDA_VISIBLE_DEVICES=$gpu wandb agent "$@" &
    agents="$agents $!"
done
status=0
for agent in $agents; do
    wait "$agent" || status=$?
done
exit "$status"
