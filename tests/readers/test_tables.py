"""A table as people save it reads like the clean one, or fails with its cause."""

import gzip

import numpy as np
import pytest

import jaxppg

VALUES = np.round(1200 + 900 * np.sin(np.arange(600) / 7), 2)
CLEAN = "time_s,ppg,acc_x,acc_y,acc_z\n" + "".join(f"{i / 50:.2f},{v},0.25,-0.5,1.0\n" for i, v in enumerate(VALUES))
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"Messgerät Nr. 3 µ\n{CLEAN}".encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()),
    "grouped thousands": "time_s;ppg\n"
    + "".join(f"{i / 50:.2f};{v:_.2f}\n" for i, v in enumerate(VALUES)).replace(".", ",").replace("_", "."),
    "spaces": CLEAN.replace(",", "  "),
    "padded cells": CLEAN.replace(",", " , "),
    "title": f"PPG export, night 1\nSubject,7\n\n{CLEAN}",
    "comments": f"# device: 12\n# ppg rate: 50\n{CLEAN}",
    "units row": f"{HEADER}\ns,a.u.,m/s2,m/s2,m/s2\n{BODY}",
    "capitals": f"{HEADER.upper()}\n{BODY}",
    "blank rows": CLEAN.replace("\n3.00", "\n\n,,,,\n3.00") + "\n\n",
    "trailing separators": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "cut-off last line": CLEAN + "12.00,13",
    "no last line end": CLEAN.rstrip(),
    "gzipped": gzip.compress(CLEAN.encode()),
}


def read(tmp_path, content, **options):
    (tmp_path / "x.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return jaxppg.read(tmp_path / "x.csv", **options)


@pytest.mark.parametrize("kind", SAVED)
def test_saved_forms_read_alike(tmp_path, kind):
    recording = read(tmp_path, SAVED[kind])
    assert recording.fs == 50
    np.testing.assert_allclose(recording.ppg[:, 0], VALUES, rtol=1e-12)
    assert kind == "grouped thousands" or (recording.acc == [0.25, -0.5, 1]).all()


def test_empty_cells_are_missing_samples(tmp_path):
    recording = read(tmp_path, CLEAN.replace(f"3.00,{VALUES[150]}", "3.00,"))
    assert list(np.flatnonzero(np.isnan(recording.ppg))) == [150]


def test_one_column_with_decimal_commas(tmp_path):
    content = "ppg\n" + "\n".join(map(str, VALUES)).replace(".", ",")
    np.testing.assert_allclose(read(tmp_path, content + "\n", fs=50).ppg[:, 0], VALUES)


def test_a_blank_row_without_a_clock_needs_a_decision(tmp_path):
    content = "ppg\n1.5\n2.5\n\n3.5\n4.5\n5.5\n6.5\n"
    with pytest.raises(ValueError, match=r"line 4 is a blank row.*--blank-rows"):
        read(tmp_path, content, fs=50)
    assert [len(read(tmp_path, content, fs=50, blank_rows=way).ppg) for way in ("skip", "missing")] == [6, 7]
    assert np.isnan(read(tmp_path, content.replace("\n\n", '\n""\n'), fs=50).ppg[2, 0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER + "\n", "no rows of numbers"),
        ("ppg\n1\n2\n3\n", "--fs"),
        ("time,ppg\n" + "".join(f"{i},{i % 7}\n" for i in range(99)), "counts in ones"),
        (CLEAN.replace("ppg", "ppg_raw").replace("acc_x", "ppg_filtered"), "'ppg_raw', 'ppg_filtered'.*--ppg"),
        (CLEAN.replace("ppg", "left").replace("acc_x", "right"), "'left', 'right'.*--ppg"),
        (BODY, "--ppg"),
        (CLEAN.replace(f"3.00,{VALUES[150]}", "3.00,oops"), "line 152 has 'oops'"),
        (CLEAN.replace(f"0.00,{VALUES[0]}", "0.00,#DIV/0!"), "line 2 has '#DIV/0!'"),
        (CLEAN.replace(".", ","), "names 5 columns"),
        ("ppg\n" + '999\n"1,200"\n' * 9, "thousands"),
        (CLEAN + "9999999.0,1,1,1,1\n", "limit is 31"),
        (b"PK\x03\x04" + bytes(99), "spreadsheet"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=rf"x\.csv: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("names", "channels"),
    [
        ("Timestamp,PLETH,SpO2,Pulse,Temp", ("PLETH",)),
        ("t,ppgGreen,ppgRed,ppg_quality,ECG", ("ppgGreen", "ppgRed")),
        ("TIME,IR,Red,ambient,HR", ("IR", "Red")),
        ("time,signal,ax,ay,az", ("signal",)),
    ],
)
def test_channels_are_found_by_name(tmp_path, names, channels):
    recording = read(tmp_path, f"{names}\n{BODY}")
    assert recording.channels == channels
    assert channels[0] in recording.notes[0]


def test_channels_can_be_chosen_by_number(tmp_path):
    recording = read(tmp_path, BODY, time=0, ppg=1, acc="2,3,4")
    assert (recording.fs, recording.ppg[0, 0], recording.acc[0, 0]) == (50, VALUES[0], 0.25)
