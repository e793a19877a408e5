import re
import tomllib

import pytest

from opcap.config.loading import load_settings, setting_fields
from opcap.config.settings import Settings
from opcap.config.template import config_template
from opcap.core.errors import InputError
from opcap.home.folders import Home


def settings_from(tmp_path, text, **overrides):
    (tmp_path / "opcap.toml").write_text(text, encoding="utf-8")
    return load_settings(Home(tmp_path), overrides=overrides)


def test_flags_override_the_file_key_by_key(tmp_path):
    text = 'seed = 3\nfrom = 2019-01-01\n[columns]\ndate = "When"\n[gates]\nmin_years = 2\n'
    settings = settings_from(tmp_path, text, seed=4, **{"columns.amount": "Cost", "gates.min_events": 10})
    assert (settings.seed, str(settings.start)) == (4, "2019-01-01")
    assert settings.columns == {"date": "When", "amount": "Cost"}
    assert (settings.gates.min_years, settings.gates.min_events) == (2, 10)


def test_a_path_starts_at_the_file_or_for_a_flag_at_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    settings = settings_from(tmp_path, '\ufeffcpi = "cpi.csv"\nregulatory.income = "income.csv"', fx="fx.csv")
    assert (settings.cpi, settings.regulatory.income) == (tmp_path / "cpi.csv", tmp_path / "income.csv")
    assert settings.fx == tmp_path / "elsewhere" / "fx.csv"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("maximum_los = 5", "Did you mean maximum_loss?"),
        ("[gates]\nengine = 'fft'", "Did you mean engine?"),
        ("simulations = 0", "simulations = 0"),
        ("threshold = nan", "threshold = nan"),
        ("extracts = 'deltas'", "'snapshots' or 'increments'"),
        ("seed = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, said):
    with pytest.raises(InputError, match=re.escape(said)) as error:
        settings_from(tmp_path, text)
    assert "opcap.toml" in str(error.value)


def test_the_template_changes_nothing_even_with_every_default_switched_on(tmp_path):
    template = config_template()
    assert settings_from(tmp_path, template) == Settings()
    switched_on = re.sub(r"^# (\w+ = .+)$", r"\1", template, flags=re.MULTILINE)
    assert len(tomllib.loads(switched_on)) > 15
    assert settings_from(tmp_path, switched_on) == Settings()


def test_every_setting_is_explained():
    assert [key for key, field in setting_fields() if not field.description] == []


def test_settings_come_back_from_their_archived_form(tmp_path):
    text = 'rating = "AA"\nfrom = 2019-01-01\ncpi = "x.csv"\n'
    text += '[[cells]]\nbusiness_line = "a"\nevent_type = "b"\nstage = 5'
    settings = settings_from(tmp_path, text)
    assert Settings.model_validate(settings.model_dump(mode="json", by_alias=True)) == settings
