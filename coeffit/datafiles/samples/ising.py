"""Samples of ±1, or a refusal that names the spins that are not binary."""

from collections import Counter
from dataclasses import replace

from coeffit.datafiles.data import Data
from coeffit.datafiles.grid.vocabulary import BLANK, OTHER
from coeffit.datafiles.meaning.coding import coding_names, find_signs
from coeffit.datafiles.meaning.spins import DROP, Spins
from coeffit.datafiles.values import shortened, spelled
from coeffit.errors import Refused


def ising_samples(spins: Spins) -> Data:
    """Code each spin as −1 and +1."""
    columns = [frozenset(spins.values(spin)) for spin in range(len(spins.names))]
    cut = spins.options.threshold is not None and any(values <= {0, 1} for values in columns)
    found = find_signs(columns, (0.0, 1.0) if cut else spins.options.stated)
    strays = spins.counts[:, OTHER]
    if varied := [i for i, v in enumerate(columns) if strays[i] or (len(v) > 2 and not found[i])]:
        raise Refused(_not_binary(spins, varied))
    if unclear := [spin for spin, signs in enumerate(found) if not signs]:
        blanks = spins.counts[unclear[0], BLANK]
        gaps = "; if empty means down, fill in the empty cells" if blanks else ""
        raise Refused(
            f"no binary coding is clear for {spins.called(unclear)}: {spins.called(unclear[:1])} "
            f"holds only {' and '.join(map(spelled, spins.values(unclear[0])))}; "
            f"give --coding DOWN,UP, or --weights if it weighs the samples, or {DROP}{gaps}"
        )
    signs = [signs for signs in found if signs]
    codings = coding_names(signs)
    main, *others = (coding for coding, _ in Counter(codings).most_common())
    for coding in others[:10]:
        which = [spin for spin, name in enumerate(codings) if name == coding]
        spins.notes.append(f"in {spins.called(which)}, {coding} is read as -1/+1")
    if more := len(others[10:]):
        spins.notes.append(f"further codings, each with its lower or earlier value as -1: {more}")
    if cut and (constant := [spin for spin, values in enumerate(columns) if len(values) == 1]):
        spins.notes.append(f"the threshold leaves {spins.called(constant)} constant")
    samples, data = spins.coded(signs, gap=0)
    return replace(data, samples=samples, coding=main)


def _not_binary(spins: Spins, varied: list[int]) -> str:
    spin, grid, place = varied[0], spins.grid, spins.places[varied[0]]
    values = spins.values(spin)
    third = grid.vocabulary.symbols[values[2]] if len(values) > 2 else OTHER
    sample = int((spins.symbols[:, place] == third).argmax()) + 1
    shown = [*map(spelled, values[:5])]
    if len(values) > 2:
        shown[2] += f" (first in sample {sample:,})"
    if values[5:] or spins.counts[spin, OTHER]:
        shown.append("..." if values else "many values")
    numeric, alone = all(isinstance(value, float) for value in values), len(varied) == 1
    top, left = (sample == 1, not place)[:: 1 if spins.noun == "column" else -1]
    top, left = top and grid.is_table, left and grid.is_table
    single = grid.symbols.shape[1:] == (1,)
    remedies = {
        "see --delimiter, or for ACE frequencies give --input-format ace": single,
        "if the first row is names, give --header": top and not grid.column_names,
        "if the first column is names, give --row-names": left and not grid.row_names,
        f"if it counts or weighs the samples, give --weights {shortened(spins.names[spin])}": (
            numeric and alone and spins.weights is None
        ),
        "for spike counts or measurements, --threshold X reads what is above X as +1": numeric,
        "for more than two states, give --model potts": True,
        "if a value marks a gap, give --missing": True,
        f"if it is neither a spin nor a weight, give {DROP}": True,
    }
    verdict = "is not binary: it" if alone else f"are not binary: {spins.called([spin])}"
    advice = "; ".join(remedy for remedy, applies in remedies.items() if applies)
    return f"{spins.called(varied)} {verdict} holds {', '.join(shown)}; {advice}"
