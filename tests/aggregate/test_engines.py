import json
import subprocess
import sys

import pytest

from opcap.aggregate import yearly_loss
from opcap.core.errors import InputError, ModelError
from opcap.losses.demo import BANK_MODEL
from opcap_cli.commands.aggregate import read_model


@pytest.mark.parametrize(
    ("shape", "published", "digits"),
    [
        (1.7, [580, 687, 872, 1312], 0),
        (1, [49_999, 66_666, 99_999, 199_999], 0),
        (0.7, [5.162e6, 7.786e6, 13.895e6, 37.402e6], -3),
    ],
)
def test_the_single_loss_values_of_mora(model, shape, published, digits):
    stated = model(100, "pareto", shape=shape, scale=1)
    loss = yearly_loss(stated, [0.998, 0.9985, 0.999, 0.9995], engine="single-loss")
    assert [round(each.value, digits) for each in loss.quantiles] == published
    found = loss.at(0.999)
    assert found.with_mean == (pytest.approx(found.value + 100 / 0.7) if shape > 1 else None)


def test_a_poor_single_loss_approximation_says_how_poor(bank):
    loss = yearly_loss(bank, engine="single-loss")
    assert loss.at(0.999).value + loss.at(0.999).error == pytest.approx(993_456_000, rel=1e-4)
    assert [note.code for note in loss.notes] == ["single_loss_rough"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [99.9]}, "between 0 and 1"),
        ({"levels": [float("nan")]}, "between 0 and 1"),
        ({"levels": [1 - 1e-14]}, "too extreme"),
        ({"levels": []}, "at least one level"),
        ({"engine": "magic"}, "fft, panjer"),
        ({"tolerance": 0}, "tolerance"),
        ({"engine": "monte-carlo", "simulations": 0}, "simulations"),
        ({"engine": "monte-carlo", "sampling": "quick"}, "sampling"),
    ],
)
def test_a_bad_argument_is_named(bank, options, message):
    with pytest.raises(InputError, match=message):
        yearly_loss(bank, **options)


@pytest.mark.parametrize("engine", ["fft", "panjer", "monte-carlo", "single-loss"])
def test_a_model_beyond_floating_point_is_refused(model, engine):
    with pytest.raises(ModelError, match="upper"):
        yearly_loss(model(10, "pareto", shape=0.001, scale=1), engine=engine)
    with pytest.raises(ModelError, match="periods_per_year"):
        yearly_loss(model(1e30, "exponential", scale=1), engine=engine)


@pytest.mark.parametrize(
    "document",
    [
        BANK_MODEL,
        {"run_id": "r", "entity": {"capital_at_risk": 1.0, **BANK_MODEL}},
        {part: {"chosen": stated, "candidates": []} for part, stated in BANK_MODEL.items()},
    ],
    ids=["model", "show", "fit"],
)
def test_the_command_reads_a_model_wherever_opcap_writes_one(tmp_path, bank, document):
    (tmp_path / "model.json").write_text(json.dumps(document), encoding="utf-8-sig")
    assert read_model(tmp_path / "model.json") == bank


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read"),
        (b"rate = 3", "not JSON"),
        (b"\xff\x00\xfe", "not JSON"),
        (b"[1]", '"frequency"'),
        (b'{"status": "stopped", "entity": null}', "did not complete"),
    ],
)
def test_the_command_names_a_file_that_holds_no_model(tmp_path, content, message):
    if content:
        (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(InputError, match=f"model.json.*{message}"):
        read_model(tmp_path / "model.json")


def run_command(tmp_path, stated, *flags):
    (tmp_path / "model.json").write_text(json.dumps(stated))
    command = [
        sys.executable,
        "-m",
        "opcap_cli",
        "aggregate",
        str(tmp_path / "model.json"),
        "--home",
        str(tmp_path),
    ]
    return subprocess.run([*command, *flags], capture_output=True, text=True, check=False)


def test_the_command_gives_strict_json_for_an_infinite_mean(tmp_path):
    stated = {
        "frequency": {"family": "poisson", "rate": 100},
        "severity": {"family": "pareto", "shape": 1, "scale": 1},
    }
    done = run_command(
        tmp_path, stated, "--json", "--engine", "panjer", "--level", "0.999", "--level", "0.998"
    )
    document = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.returncode, document["engine"], document["expected_loss"]) == (0, "panjer", None)
    assert [each["value"] for each in document["quantiles"]] == pytest.approx([101_050, 50_980.4], rel=1e-4)
    assert "no finite mean" in document["warnings"][0]


def test_the_command_prints_a_table_or_names_the_bad_parameter(tmp_path):
    assert "993,4" in run_command(tmp_path, BANK_MODEL).stdout
    done = run_command(tmp_path, BANK_MODEL | {"severity": {"family": "lognormal", "mu": 0, "sigma": -1}})
    assert done.returncode == 2
    assert "sigma" in done.stderr and "Traceback" not in done.stderr
