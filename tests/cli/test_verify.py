import json

import pytest

from coeffit.cli import main


def test_the_report_names_the_misprint_and_exits_0(capsys):
    assert main(["verify"]) == 0
    out, err = capsys.readouterr()
    assert not err
    for text in ("loop_d2_p: 2, not 1", "reconstructed", "c^5.00", "c^8.00", "scale 1e-7, 400"):
        assert text in " ".join(out.split())
    for text in ("exp_numer (30)", "eq43 (68)", "Only the arXiv version", "counts once"):
        assert text in " ".join(out.split())
    assert "1234|234|34|4||" in out
    assert max(map(len, out.splitlines())) <= 100


def test_json_follows_the_stored_format(capsys):
    assert main(["verify", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["format"] == 1
    assert all(isinstance(c["holds"], bool) and c["evidence"] for c in report["checks"])
    assert all(c["holds"] != ("fault" in c) for c in report["checks"])
    pictures = {c["picture"]: c for c in report["checks"] if c["label"] == "exp_numer"}
    verdicts = {name: (c["printed"], c["computed"], c["holds"]) for name, c in pictures.items()}
    assert verdicts["loop_d2_p"] == ("1", "2", False)
    assert {c["equation"] for c in pictures.values()} == {30}
    assert "Only the arXiv version" in report["version"]
    assert verdicts["o7_p1"] == ("-4/3", "-4/3", True)


def test_the_brief_report_is_one_screen(capsys):
    assert main(["verify", "--brief"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 45
    assert max(map(len, lines)) <= 100
    rows = [" ".join(line.split()) for line in lines]
    assert "loop_d2_p c_ij c_ik^2 c_jk^2 1 2 differs" in rows
    assert "o7_p1 c_ik^3 c_jk^3 -4/3 -4/3" in rows
    assert lines[-3] == (
        "11 of the 12 printed coefficients hold; that of c_ij c_ik^2 c_jk^2 should be 2, not 1."
    )
    assert lines[-1].startswith("Elsewhere: 2 wrong results, 8 slips of notation, 2 ambiguous")


@pytest.mark.parametrize("other", [["--json"], ["--evidence"], ["--only", "o1"]])
def test_brief_goes_with_no_other_option(other, capsys):
    assert main(["verify", "--brief", *other]) == 2
    assert f"cannot be used with {other[0]}" in capsys.readouterr().err


def test_chosen_checks_are_shown_in_full(capsys):
    assert main(["verify", "--only", "o1", "--only", "moyes"]) == 0
    out = capsys.readouterr().out
    assert "J'_ij = c_ij" in out
    assert "Checks: 2. Hold as printed: 2." in out
    assert "exp_numer" not in out


def test_evidence_shows_the_checks_that_hold(capsys):
    assert main(["verify", "--evidence"]) == 0
    assert "jij (19), the couplings to c^3: holds" in capsys.readouterr().out


def test_an_unknown_label_is_one_line_and_exit_2(capsys):
    assert main(["verify", "--only", "nothing"]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith("coeffit: error: no check has the label 'nothing'")
    assert err.count("\n") == 1
