from support import write_recordings

import jaxppg
from jaxppg.cohort.discovery import discover
from jaxppg.readers.options import ReadOptions


def found(folder):
    return [path.name for path in discover(folder, ReadOptions())[0]]


def test_exports_among_the_inputs_are_passed_over(cohort, tmp_path):
    write_recordings(tmp_path, 1)
    for table, name in (("beats", "beats.csv"), ("beats", "a.b.parquet"), ("hrv", "hrv.csv"), ("kubios", "kubios")):
        jaxppg.export(cohort[1], table, tmp_path / "results" / name)
    assert found(tmp_path) == ["r00.npz"]
    assert "001_1-nn.txt" in found(tmp_path / "results" / "kubios")


def test_a_table_with_somebody_elses_dictionary_is_an_input(tmp_path):
    (tmp_path / "night.csv").write_text("rr\n" + "800\n" * 300)
    (tmp_path / "night.dictionary.csv").write_text("variable,label\nrr,interval\n")
    assert found(tmp_path) == ["night.csv"]
