"""The higher of two values is +1, column by column, and a doubt is refused."""

import numpy as np
import pytest


def columns(bits, *codings):
    rows = (",".join(c[bit] for c, bit in zip(codings, row, strict=True)) for row in bits)
    return "a,b,c,d\n" + "\n".join(rows)


@pytest.mark.parametrize(
    ("pair", "name"),
    [
        ("0/1", "0/1"),
        ("-1/+1", "-1/1"),
        ("−1/１", "-1/1"),
        ("-0.0/1.", "0/1"),
        ("1/2", "1/2"),
        ("0/255", "0/255"),
        ("-0.5/0.5", "-0.5/0.5"),
        ("N/Y", "n/y"),
        ("'no'/'YES'", "no/yes"),
        ("FALSE/True", "false/true"),
        ("F/T", "f/t"),
        ("nein/ja", "nein/ja"),
        ("low/high", "low/high"),
        ("-/+", "-/+"),
        ("Control/Treated", "control/treated"),
    ],
)
def test_codings(pair, name, bits, read, same):
    data = read(columns(bits, *[pair.split("/")] * 4))
    assert same(data)
    assert data.coding == name


def test_spellings_may_mix_in_a_column(read):
    data = read("y,1.0\nYES,1\nn,0\nNo,0e0\n")
    assert data.samples.tolist() == [[1, 1], [1, 1], [-1, -1], [-1, -1]]


def test_each_column_has_its_own_coding(bits, read, same):
    data = read(columns(bits, "01", "12", "FM", "01"))
    assert same(data)
    assert data.coding == "0/1"
    assert data.notes[1:] == (
        "in column b, 1/2 is read as -1/+1",
        "in column c, f/m is read as -1/+1",
    )


@pytest.mark.parametrize("pair", ["01", "12", ("-1", "1"), "ny", "PQ", "05"])
@pytest.mark.parametrize("bit", [0, 1])
def test_a_constant_column_follows_the_others(pair, bit, bits, read, same):
    bits[:, 2] = bit
    data = read(columns(bits, *[pair] * 4))
    assert same(data, bits)
    assert data.coding == "/".join(pair).lower()


def test_a_constant_one_between_two_codings_needs_the_flag(bits, read, refusal, same):
    bits[:, 2] = 0
    content = columns(bits, "01", "12", "12", "01")
    assert "column c holds only 1; give --coding" in refusal(content)
    assert same(read(content, coding="1,2"), bits)


@pytest.mark.parametrize("odd", ["02", ("-1", "0"), "0O", ("n", "maybe"), "22", ("0", "inf")])
def test_two_values_that_are_no_coding(odd, bits, refusal):
    assert "clear for column c" in refusal(columns(bits, "01", "01", odd, "01"))


def test_stated_coding_and_missing_marks(bits, read, refusal, same):
    assert same(read(columns(bits, *["QP"] * 4), coding=("q", "p")))
    assert same(read(columns(bits, *["10"] * 4), coding=(1, 0)))
    assert same(read(columns(bits, "01", "01", "xy", "01"), coding="x,y"))
    assert "check --coding" in refusal(columns(bits, *["01"] * 4), coding="on,off")
    bits[3, 1] = 2
    assert same(read(columns(bits, *["019"] * 4), missing="9"), np.delete(bits, 3, axis=0))


def test_blanks_are_never_taken_for_zeros(bits, refusal):
    assert "fill in the empty cells" in refusal(columns(bits, *[("", "1")] * 4))


def test_a_square_table_of_half_spins_is_no_matrix_of_correlations(read):
    assert read("a b c\n0.5 -0.5 0.5\n-0.5 0.5 0.5\n0.5 0.5 0.5\n").sample_count == 3
