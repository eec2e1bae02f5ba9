#!/usr/bin/env bash
# Fit the expansion to c^7 at the paper's own setting with both engines, then compare with what the
# paper printed. Exits with 1 if the engines disagree.
set -euo pipefail
source "$(dirname "$0")/environment.sh" ""
tables="$(mktemp -d)"
trap 'rm -rf "$tables"' EXIT

fit_with() {
    coeffit fit --order 7 --scale 1e-7 --digits 400 --engine "$1" --output "$tables/$1.json"
}

echo "Fitting the entropy to c^7 in J with the plain engine (networkx, mpmath and joblib):"
fit_with plain | sed 's/, written to .*//' # the file is temporary
echo
echo "Fitting it again with the tuned engine."
fit_with tuned >/dev/null
python - "$tables/plain.json" "$tables/tuned.json" <<'PYTHON'
import sys

import coeffit

plain, tuned = (coeffit.load(path).terms for path in sys.argv[1:])
differences = [
    f"  {diagram.label}: plain {plain.get(diagram, 0)}, tuned {tuned.get(diagram, 0)}"
    for diagram in {**plain, **tuned}
    if plain.get(diagram) != tuned.get(diagram)
]
if differences:
    sys.exit("\n".join(["The two engines disagree:", *differences]))
print(f"The two engines agree on all {len(plain)} coefficients, as exact fractions.")
PYTHON
echo
coeffit verify --brief
