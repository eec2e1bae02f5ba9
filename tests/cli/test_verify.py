import json

from coeffit.cli import main


def test_the_report_names_the_misprint_and_exits_0(capsys):
    assert main(["verify"]) == 0
    out, err = capsys.readouterr()
    assert not err
    for text in ("loop_d2_p: 2, not 1", "reconstructed", "c^5.00", "c^8.00", "scale 1e-7, 400"):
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
    assert verdicts["o7_p1"] == ("-4/3", "-4/3", True)


def test_chosen_checks_are_shown_in_full(capsys):
    assert main(["verify", "--only", "o1", "--only", "moyes"]) == 0
    out = capsys.readouterr().out
    assert "J'_ij = c_ij" in out
    assert "Checks: 2. Hold as printed: 2." in out
    assert "exp_numer" not in out


def test_evidence_shows_the_checks_that_hold(capsys):
    assert main(["verify", "--evidence"]) == 0
    assert "jij (holds)" in capsys.readouterr().out


def test_an_unknown_label_is_one_line_and_exit_2(capsys):
    assert main(["verify", "--only", "nothing"]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith("coeffit: error: no check has the label 'nothing'")
    assert err.count("\n") == 1
