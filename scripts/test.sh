#!/usr/bin/env bash
# Run the tests on all cores, and say why any were skipped. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh" test
export OPENBLAS_NUM_THREADS=1
pytest --quiet -rfEs --numprocesses auto --maxprocesses 8 --dist loadfile "$@"
