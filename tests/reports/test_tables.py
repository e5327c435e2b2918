import csv
import io
import json
from pathlib import PurePosixPath

import numpy as np
import pytest

from aniso_cli.reports.tables import csv_report, json_line, json_report, means, text_table


def read_csv(records):
    return list(csv.DictReader(io.StringIO(csv_report(records).decode(), newline="")))


def test_json_is_strict_and_keeps_names():
    record = {
        "input": "caf\udce9\n.png",
        "output": PurePosixPath("a/b"),
        "psnr": np.float32("inf"),
        "converged": np.True_,
        "parameters": {"rounds": np.int64(2), "angles": np.array([0.5, np.nan])},
    }
    expected = record | {"output": "a/b", "psnr": None}
    expected["parameters"] = {"rounds": 2, "angles": [0.5, None]}
    assert "\n" not in json_line(record)
    assert json.loads(json_line(record).encode(), parse_constant=pytest.fail) == expected
    assert json.loads(json_report([record]), parse_constant=pytest.fail) == [expected]


def test_csv_has_every_field_of_every_record():
    done = {"input": 'a,"b"\r.png', "parameters": {"shear": -0.25}, "warnings": ["x", "y"]}
    first, second = read_csv([done, {"input": "caf\udce9", "error": "cut short"}])
    assert list(first) == ["input", "parameters.shear", "warnings", "error"]
    assert list(first.values()) == [done["input"], "-0.25", "x; y", ""]
    assert list(second.values()) == ["caf\\udce9", "", "", "cut short"]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1.png", "@SUM(1)", "\t=1", "\r=1", "  =1"])
def test_csv_text_is_no_formula(name):
    assert read_csv([{"input": name, "warnings": [name]}]) == [
        {"input": f"'{name}", "warnings": f"'{name}"}
    ]


def test_csv_name_stays_one_cell_where_semicolons_separate():
    assert csv_report([{"input": "a;=1+1"}]) == b'input\n"a;=1+1"\n'


def test_text_table_aligns_and_escapes():
    records = [
        {"input": "日本.png", "psnr": 9.123, "rmse": 12345.6},
        {"input": "a\x1b\udce9", "psnr": None, "identical": True, "rmse": 0.0},
        {"input": "e\u0301", "error": "cut short"},
    ]
    assert text_table(records, ["input", "psnr", "rmse"]).split("\n") == [
        "input           psnr   rmse",
        "日本.png        9.12  12346",
        "a\\x1b\\xe9  identical      0",
        "e\u0301                  -      -",
    ]


def test_means_skip_what_is_absent():
    records = [{"psnr": 10, "ssim": np.nan}, {"psnr": np.float32(20), "ssim": 0.5}, {"psnr": None}]
    assert means(records) == {"psnr": 15, "ssim": 0.5, "rmse": None}
