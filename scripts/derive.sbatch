#!/usr/bin/env bash
# An example Slurm job: one Dask scheduler, and one worker on each core of the allocation.
# Submit it from a shell in which `coeffit` and `dask` run: sbatch scripts/derive.sbatch 21
#SBATCH --job-name=coeffit
#SBATCH --ntasks=100
#SBATCH --mem-per-cpu=1G
#SBATCH --time=02:00:00
#SBATCH --requeue
set -euo pipefail
order="${1:-19}"
address="tcp://${SCHEDULER_HOST:-$(hostname)}:${SCHEDULER_PORT:-8786}"
trap 'kill $(jobs -p) 2>/dev/null' EXIT

dask scheduler --host "$address" --no-dashboard --dashboard-address 127.0.0.1:0 &
srun dask worker "$address" --nthreads 1 --no-dashboard &
sleep 10 # for the scheduler to listen

# The table is put together on this node, which needs the memory given in docs/benchmarks.md.
# A requeued job resumes from the checkpoint.
coeffit derive --order "$order" --force --scheduler "$address" \
    --checkpoint coeffit-checkpoint --output "zero-irreducible-$order.json.gz"
