"""`iirforge.study` and its command, as a user meets them."""

import csv
import io
import re
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import iirforge
from iirforge.studies import methods
from iirforge.studies.row_arrays import as_csv, table
from support.cores import ROOT, small_spec
from support.studied import FEW, QUICK, SPECS, dut, dut_of
from support.user_files import command

TOML = """name = "one"
sample_rate = 1000
[filter]
kind = "lowpass"
family = "butterworth"
passband_edge = 100
order = 1
ripple_db = 3
attenuation_db = 10
"""


@pytest.fixture(scope="module")
def study():
    return iirforge.study(QUICK, workers=1, **FEW)


def test_every_method_is_compared_with_its_noise_at_five_tunings(study):
    rows, noises = study.tables["methods"], study.tables["method_noise"]
    assert rows["method"].tolist() == ["exact", "equal", "mnr", "direct"]
    assert set(rows["result"]) == {"holds"}
    assert noises["method"].tolist() == np.repeat(rows["method"], 5).tolist()
    assert abs(noises["difference_db"]).max() < 1
    assert rows["ripple_db"][0] == study.core.certificate["ripple"].worst


def test_no_attack_passes_a_bound_that_is_proved(study):
    attacks = study.tables["attacks"]
    assert study.core.certificate["retuning"].holds and study.tables["pumping"]["growth"][0] < 1
    assert 0.5 < attacks["bound_used"].max() <= 1 and not attacks["saturated_nodes"].any()


def test_a_method_that_cannot_do_the_job_says_why():
    (row,) = methods.compare(dut("multiband"), "mnr", 0)["methods"]
    assert row["result"] == "cannot" and "multiband" in row["reason"]


def test_a_method_that_misses_says_where_it_holds():
    studied = dut_of(small_spec(filter={"order": 3}, tuning={"cutoff": [10, 400]}))
    (row,) = methods.compare(studied, "mnr", 0)["methods"]
    low, high = map(float, row["mask_ranges_hz"].split(", ")[0].split(" to "))
    assert row["result"] == "misses" and f"holds from {row['mask_ranges_hz']} Hz" in row["reason"]
    assert 10 <= low < 100 < high <= 400 and 0 < row["mask_share"] < 1


def test_figures_leave_pyplot_alone(study):
    before = "matplotlib.pyplot" in sys.modules
    figure = study.figure("pareto")
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert ("matplotlib.pyplot" in sys.modules) == before
    with pytest.raises(iirforge.InputError, match=r"has the figures response, .* not 'bode'"):
        study.figure("bode")


def test_the_manual_names_every_table_and_column(study):
    manual = (ROOT / "docs/studies.md").read_text()
    for name, rows in study.tables.items():
        columns = [c for c in rows.dtype.names if not c.startswith(("d_", "failed_"))]
        assert [each for each in (name, *columns) if f"`{each}`" not in manual] == []


def test_csv_keeps_text_as_text_and_numbers_exact():
    texts = ["=1+1", "+1", " -2", "@SUM(A1)", "\tx", 'a,"b"\nc']
    rows = [{"text": text, "value": -0.1, "word": 1 << 70} for text in texts]
    read = list(csv.DictReader(io.StringIO(as_csv(table(rows)))))
    assert [row["text"] for row in read] == [*(f"'{text}" for text in texts[:-1]), texts[-1]]
    assert {(row["value"], row["word"]) for row in read} == {("-0.1", str(1 << 70))}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tunings": 0}, "tunings must be a whole number from 1 to 10000, not 0"),
        ({"trials": 2.5}, "trials must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"coefficient_bits": [60]}, "each of coefficient_bits must be .* to 44, not 60"),
        ({"state_bits": []}, "state_bits is empty"),
        ({"methods": ["fast"]}, "methods are exact, equal, mnr, direct, not 'fast'"),
        ({"structures": ["auto"]}, "structures are svf, df1, .*, direct, not 'auto'"),
        ({"structures": ["df1"]}, "does not apply to this core, since it is tuned.*leave it out"),
        ({"executor": 4}, "executor must be a concurrent.futures one"),
        ({"workers": 2, "executor": 4}, "workers and executor each say where"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(iirforge.InputError, match=message):
        iirforge.study(QUICK, **options)


@pytest.mark.slow
def test_the_command_writes_one_page_and_its_tables(tmp_path, capsys):
    (spec := tmp_path / "one.toml").write_text(TOML)
    out, few = tmp_path / "out", ["--trials", 5, "--workers", 1, "--state-bits", 16]
    assert command("study", spec, "-o", out, *few, "--coefficient-bits", "9-8") == 2
    assert "such as 8-16,18" in capsys.readouterr().err and not out.exists()
    few += ["--structures", "DF1, wave"]
    assert not command("study", spec, "-o", out, *few, "--coefficient-bits", "6-7,9")
    assert re.search(r'^Use structure = "(df1|wave)"', capsys.readouterr().out, re.M)
    assert {path.suffix for path in out.iterdir()} == {".html", ".csv"}
    lengths = csv.DictReader(io.StringIO((out / "word_lengths.csv").read_text()))
    assert {row["coefficient_bits"] for row in lengths} == {"0", "6", "7", "9"}
    links = re.findall(r'(?:src|href)="(.{1,5})', (out / "study.html").read_text())
    assert links.count("data:") == 10 and all(link.startswith(("#", "data:")) for link in links)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SPECS)
def test_every_structure_gets_its_page(kind, tmp_path):
    study = iirforge.study(SPECS[kind], workers=1, **FEW)
    study.save(tmp_path)
    assert not re.search(r">\s*(nan|None)\b", (tmp_path / "study.html").read_text())
    for name in ("noise", "noise_sites", "method_noise", "state_noise"):
        rows = study.tables[name]
        assert all(rows["note"][abs(rows["difference_db"]) > 1])


@pytest.mark.slow
def test_an_equaliser_is_studied_at_its_settings(tmp_path):
    tune = {"frequency": [50, 400], "q": [0.5, 4], "gain_db": [-6, 6]}
    band = {"kind": "peaking", "frequency": 100, "q": 1, "gain_db": 3, "tune": tune}
    spec = small_spec(data={"headroom_bits": 2}) | {"filter": {"bands": [band] * 2}, "tuning": {}}
    found = iirforge.study(spec, tunings=3, trials=10, state_bits=[20], workers=1)
    sensitivity, noise = found.tables["sensitivity"], found.tables["noise"]
    assert len(sensitivity) == 3 and (sensitivity["built_db"] <= sensitivity["worst_case_db"]).all()
    assert abs(noise["difference_db"]).max() < 0.5
    assert (found.tables["attacks"]["bound_used"] <= 1).all()
    with pytest.raises(iirforge.InputError, match="coefficient_bits does not apply"):
        iirforge.study(spec, coefficient_bits=[12])
