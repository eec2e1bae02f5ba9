#!/usr/bin/env bash
# Fit the expansion to c^7 at the paper's own setting, then compare with what the paper printed.
set -euo pipefail
source "$(dirname "$0")/environment.sh" ""
coeffit fit --order 7 --scale 1e-7 --digits 400
echo
coeffit verify
