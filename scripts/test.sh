#!/usr/bin/env bash
# Run the tests on all cores. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh" test
OPENBLAS_NUM_THREADS=1 pytest --quiet --numprocesses auto --maxprocesses 8 --dist loadfile "$@"
