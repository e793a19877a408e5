"""`opcap run`, `demo`, `check` and `init`, as a user starts them."""

import json
import subprocess
import sys

import pytest

from tests.support import OPCAP, environment, free_port, losses, opcap, saved, strict_json

PIPELINE_COLUMNS = [
    *("--column", "date=Accident Date/Time", "--column", "amount=All Costs"),
    *("--column", "business_line=Pipeline Type", "--column", "event_type=Cause Category"),
]


def assert_sound(document, tmp_path, command):
    """The cells add up, no stage fell over, and the archived model gives the same capital again."""
    entity = document["entity"]
    assert sum(cell["capital_at_risk"] for cell in document["cells"]) == pytest.approx(
        entity["capital_at_risk"], rel=1e-12
    )
    assert document["tail"]
    assert document["uncertainty"]
    (tmp_path / "model.json").write_text(
        json.dumps({part: entity[part] for part in ("frequency", "severity")})
    )
    _, again, _ = command("aggregate", tmp_path / "model.json", "--level", 0.999, "--json")
    assert again["quantiles"][0]["value"] == pytest.approx(entity["capital_at_risk"], rel=1e-4)
    return document


def test_the_demo_finds_the_generating_models_capital_from_a_folder_with_its_own_flows(tmp_path, command):
    (tmp_path / "flows").mkdir()
    for name in ("flows/__init__.py", "tasks.py", "warehouse.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    done = opcap("demo", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    document = assert_sound(strict_json(done.stdout), tmp_path, command)
    assert document["data"]["events"] == 456_154
    assert document["entity"]["capital_at_risk"] == pytest.approx(993_456_000, rel=0.1)
    assert "generated" in document["warnings"][0]
    assert next(tmp_path.glob("opcap-home/reports/2*.html")).stat().st_size < 3e6
    assert (tmp_path / "opcap-home" / "prefect" / "temporary-server.log").read_text() == ""


@pytest.mark.parametrize(
    ("name", "options", "events", "warning"),
    [
        ("danish_fire.csv", [], 2167, "No price index"),
        ("basel_cells_2010.csv", [], 572, "only 1.0 years"),
        (
            "pipeline_accidents.csv",
            [*PIPELINE_COLUMNS, "--cpi", "../prices/fred_us.csv", "--maximum-loss", 2e9],
            2761,
            "Set aside: 34",
        ),
    ],
)
def test_real_losses(shared, tmp_path, monkeypatch, flow_command, name, options, events, warning):
    monkeypatch.chdir(shared / "data" / "losses")
    (tmp_path / "opcap.toml").write_text(
        "workers = 1\nsimulations = 20000\nuncertainty.backtest_years = 1\ntail.resamples = 100"
    )
    status, document, said = flow_command("run", name, *options, "--home", tmp_path, "--json")
    assert status == 0, said
    assert_sound(document, tmp_path, flow_command)
    assert document["data"]["events"] == events
    assert any(warning in text for text in document["warnings"])


def test_two_runs_started_together_queue_and_a_stopped_one_exits_3_with_json(home, tmp_path, api_url):
    files = [saved(losses(events), tmp_path / f"{events}.csv") for events in (600, 10)]
    env = environment(PREFECT_API_URL=api_url, PREFECT_HOME=tmp_path / "prefect")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": env}
    good = subprocess.Popen([OPCAP, "run", files[0], "--home", home.root], **pipes)
    bad = subprocess.Popen([OPCAP, "run", files[1], "--home", home.root, "--json"], **pipes)
    (summary, progress), (answer, complaint) = good.communicate(), bad.communicate()
    assert (good.returncode, bad.returncode) == (0, 3)
    assert "Capital at risk (99.9%)" in summary
    assert strict_json(answer)["status"] == "stopped"
    assert "gates.min_events" in complaint
    assert "Waiting for the run before" in progress + complaint


def test_a_server_that_is_not_there_is_a_clear_error(home, tmp_path):
    address = f"http://127.0.0.1:{free_port()}/api"
    extract = saved(losses(), tmp_path / "losses.csv")
    done = opcap("run", extract, "--home", home.root, PREFECT_API_URL=address, PREFECT_HOME=tmp_path)
    assert (done.returncode, f"{address} cannot be used" in done.stderr) == (1, True)


def test_check_gives_the_promised_keys_and_leaves_nothing_behind(command, tmp_path):
    frame = losses()
    frame.loc[5, "amount"] = 0
    status, answer, _ = command(
        "check", saved(frame, tmp_path / "l.csv"), "--years", 2, "--home", tmp_path / "h", "--json"
    )
    recent = frame[frame["date"] >= "2022"]
    assert (status, answer["passed"], answer["rows"], answer["events"]) == (0, True, 600, 599)
    assert answer["total"] == pytest.approx(frame["amount"].sum())
    assert (answer["first_date"], answer["last_date"]) == (frame["date"].min(), frame["date"].max())
    assert (answer["window"]["start"], answer["window"]["end"]) == ("2022-01-01", "2023-12-31")
    assert answer["window"]["adjusted_total"] == pytest.approx(recent["amount"].sum())
    assert list(answer["set_aside"].values()) == [1]
    assert not (tmp_path / "h").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--column", "cost"], "FIELD=HEADER"),
        (["--years", "-1"], "years = -1"),
        (["--cpi", "gone.csv"], "gone.csv"),
    ],
)
def test_bad_usage_exits_2_and_names_the_cause(command, tmp_path, options, said):
    status, _, err = command("check", saved(losses(), tmp_path / "l.csv"), "--home", tmp_path, *options)
    assert (status, said in err) == (2, True)


def test_a_label_cannot_steer_the_terminal(command, tmp_path):
    _, out, _ = command(
        "check", saved(losses().assign(business_line="a\x1b[2Jb"), tmp_path / "l.csv"), "--home", tmp_path
    )
    assert "2Jb" in out
    assert "\x1b" not in out


def test_init_never_overwrites(command, tmp_path):
    assert command("init", "--home", tmp_path)[0] == 0
    (tmp_path / "opcap.toml").write_text("seed = 5")
    _, answer, _ = command("init", "--home", tmp_path, "--json")
    assert (answer["written"], (tmp_path / "opcap.toml").read_text()) == ([], "seed = 5")
    assert (tmp_path / "inbox").is_dir()


def test_help_imports_nothing_heavy():
    code = (
        "import sys, opcap_cli.main as m; m.parse(['runs']); print({'numpy', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_settings_before_and_after_the_command_both_hold(command, tmp_path):
    extract = saved(losses(), tmp_path / "l.csv")
    words = ["--set", "years=2", "--set", "as_of=2021", "check", extract, "--set", "as_of=2022", "--json"]
    window = command(*words, "--home", tmp_path)[1]["window"]
    assert (window["start"], window["end"]) == ("2021-01-01", "2022-12-31")


@pytest.mark.parametrize("words", [["--json"], ["check", "--json"], ["--json", "run", "x", "--seed", "one"]])
def test_bad_usage_gives_an_error_in_json(command, capsys, words):
    with pytest.raises(SystemExit, match="2"):
        command(*words)
    out, err = capsys.readouterr()
    assert strict_json(out)["error"] in err
