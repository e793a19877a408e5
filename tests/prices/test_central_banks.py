"""One set of rates, laid out as each central bank publishes its own."""

import json

import numpy as np
import pandas as pd
import pytest

from opcap import InputError
from opcap.losses import LossSettings, read_prices, read_rates

DAYS = pd.date_range("2022-03-01", periods=12)
#: Units per dollar. The franc is worth more than the euro and the dollar, unlike in the rough rates.
PER_DOLLAR = {
    "USD": 1,
    "EUR": 1.02,
    "CHF": 0.9,
    "CAD": 1.3,
    "COP": 4100.5,
    "BRL": 5.2,
    "MXN": 20.1,
    "JPY": 130,
}


def rate(counted, per, day):
    def per_dollar(code):
        return PER_DOLLAR[code] * (1 + (code != "USD") * len(set(code)) * day.day / 1000)

    return per_dollar(counted) / per_dollar(per)


def rows(pattern, *pairs, comma=False):
    def figures(day):
        return [f"{rate(*pair.split('/'), day):.8f}".replace(".", "," if comma else ".") for pair in pairs]

    return "".join(pattern.format(*figures(day), d=day) + "\n" for day in DAYS)


ISO, LATIN = "{d:%Y-%m-%d}", "{d:%d/%m/%Y}"
FILES = {
    "FRED": (
        "EUR CHF",
        "DATE,DEXUSEU,DEXSZUS\n" + rows(ISO + ",{},{}", "USD/EUR", "CHF/USD") + "2022-03-13,.,\n",
    ),
    "H.10": (
        "EUR CAD",
        '"Series Description","Euro","Canada","Broad '
        'index"\n"Unit:","Currency:_Per_EUR","Currency:_Per_USD","Index"\n"Multiplier:","1","1","1"\n"Currency:","USD","CAD","NA"\n'
        '"Time Period","RXI$US_N.B.EU","RXI_N.B.CA","JRXWTFB_N.B"\n2022-02-28,ND,ND,ND\n'
        + rows(ISO + ",{},{},121.5", "USD/EUR", "CAD/USD"),
    ),
    "ECB API": (
        "CHF EUR",
        "KEY,FREQ,CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE,UNIT,UNIT_MULT\n"
        + rows("EXR.D.CHF.EUR.SP00.A,D,CHF,EUR," + ISO + ",{},CHF,0", "CHF/EUR"),
    ),
    "ECB portal": (
        "CHF EUR",
        '"DATE","TIME PERIOD","Swiss franc/Euro (EXR.D.CHF.EUR.SP00.A)"\n'
        + rows(ISO + ",{d:%d %b %Y},{}", "CHF/EUR"),
    ),
    "TRM, open data": (
        "USD COP",
        "VALOR,UNIDAD,VIGENCIADESDE,VIGENCIAHASTA\n" + rows(f"{{}},COP,{LATIN},{LATIN}", "COP/USD"),
    ),
    "TRM, the bank's": (
        "USD COP",
        "Serie histórica\n\nFecha (dd/mm/aaaa);Tasa de cambio representativa del mercado (TRM)\n"
        + rows(LATIN + ";$ {}", "COP/USD", comma=True)
        + "\nFuente: Superintendencia Financiera\n",
    ),
    "PTAX bulletin": (
        "EUR BRL",
        rows(
            "{d:%d%m%Y};220;A;USD;1,0;{};1,0;1,0\n{d:%d%m%Y};978;B;EUR;1,0;{};1,1;1,1",
            "BRL/USD",
            "BRL/EUR",
            comma=True,
        ),
    ),
    "PTAX API": (
        "USD BRL",
        "cotacaoCompra,cotacaoVenda,dataHoraCotacao\n"
        + rows(f'"5,0","{{}}",{ISO} 13:11:50.353\n"5,0","9,9",{ISO} 10:02:11.1', "BRL/USD", comma=True),
    ),
    "PTAX API, another currency": (
        "EUR BRL",
        "paridadeCompra,paridadeVenda,cotacaoCompra,cotacaoVenda,dataHoraCotacao,tipoBoletim\n"
        + rows(
            f'"1,1","1,1","5,0","9,9",{ISO} 10:00:00.1,Abertura\n"1,1","1,1","5,0","{{}}",{ISO} '
            "13:00:00.1,Fechamento",
            "BRL/EUR",
            comma=True,
        ),
    ),
    "Banxico": (
        "EUR USD",
        '"Banco de México"\n\n"Fecha de consulta: 01/04/2022 10:00:00"\n\n"Título","Tipo de cambio '
        'FIX","Euro"\n"Periodo disponible","12/11/1991 - 31/03/2022","03/01/2000 - '
        '31/03/2022"\n"Periodicidad","Diaria","Diaria"\n'
        '"Fecha","SF43718","SF46410"\n28/02/2022,N/E,N/E\n' + rows(LATIN + ",{},{}", "MXN/USD", "MXN/EUR"),
    ),
    "Bank of Canada": (
        "USD JPY",
        '"TERMS AND CONDITIONS"\n"Terms"\n\n"SERIES"\n"id","label","description"\n'
        '"FXUSDCAD","USD/CAD","US dollar to Canadian dollar daily exchange rate"\n\n"OBSERVATIONS"\n'
        '"date","FXUSDCAD","FXJPYCAD","FXVNDCAD"\n' + rows(f'"{ISO}","{{}}","{{}}",""', "CAD/USD", "CAD/JPY"),
    ),
    "Bank of Canada, JSON": (
        "USD CAD",
        json.dumps(
            {
                "observations": [
                    {"d": f"{day:%F}", "FXUSDCAD": {"v": str(rate("CAD", "USD", day))}} for day in DAYS
                ]
            }
        ),
    ),
    "Banxico, JSON": (
        "EUR USD",
        json.dumps(
            {
                "bmx": {
                    "series": [
                        {
                            "idSerie": series,
                            "datos": [
                                {"fecha": f"{day:%d/%m/%Y}", "dato": str(rate("MXN", code, day))}
                                for day in DAYS
                            ],
                        }
                        for series, code in (("SF43718", "USD"), ("SF46410", "EUR"))
                    ]
                }
            }
        ),
    ),
    "H.10, a row for each series": (
        "EUR USD",
        f"Descriptions:,Series Name:,{','.join(DAYS.astype(str))}\nEuro,RXI$US_N.B.EU,"
        + ",".join(str(rate("USD", "EUR", day)) for day in DAYS)
        + "\n",
    ),
    "in words": ("CHF EUR", "Datum;Schweizer Franken je Euro\n" + rows(ISO + ";{}", "CHF/EUR")),
}


def assert_rates(rates, one, other):
    days = DAYS.to_numpy().astype("datetime64[D]")
    crossed = rates.per_base(one, days)[0] / rates.per_base(other, days)[0]
    assert crossed == pytest.approx([rate(one, other, day) for day in DAYS], rel=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_rates_as_published(write, name):
    pair, text = FILES[name]
    rates = read_rates(write(text), currencies=pair.split())
    assert_rates(rates, *pair.split())
    assert {note.level for note in rates.notes} == {"info"}


def test_a_series_without_a_name_takes_it_from_the_settings(write):
    path = write("data;valor\n" + rows(ISO + ";{}", "CHF/EUR", comma=True))
    stated = read_rates(path, LossSettings(fx_currency="CHF", fx_base="EUR", fx_quote="per_base"))
    assert_rates(stated, "CHF", "EUR")
    assert {note.level for note in stated.notes} == {"info"}
    with pytest.raises(InputError, match="--fx-currency"):
        read_rates(path, currencies=["CHF", "EUR", "USD"])
    with pytest.raises(InputError, match="do not look like rates"):
        read_rates(path, currencies=["COP", "USD"])
    guessed = read_rates(write("data;valor\n" + rows(ISO + ";{}", "BRL/USD")), currencies=["BRL", "USD"])
    assert_rates(guessed, "BRL", "USD")
    assert guessed.notes[0].level == "major"


def yearly(header, values):
    return f"year,{header}\n" + "".join(f"{2010 + at},{value}\n" for at, value in enumerate(values))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("IPC", [3.2, 3.3, 3.5, 3.6, 3.9]),
        ("CPI", [1.2, 1.8, 2.5, 4.7, 8.0]),
        ("value", [16.3, 15.2, 12.3, 19.6, 72.3, 53.9]),
        ("value", [34.3, 53.5, 42.0, 48.4, 72.4, 133.5]),
        ("Teuerung", [31, 35, 38, 44]),
        ("Consumer price index", [2.1, 1.4, 3.0, 5.5]),
        ("value", [5.1, 5.9]),
    ],
)
def test_yearly_inflation_is_no_index(write, header, values):
    with pytest.raises(InputError, match="not an index"):
        read_prices(write(yearly(header, values)))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("CPI", [1.0, 1.02, 1.05, 1.09]),
        ("CPI", [29.6, 29.9, 30.2, 30.6, 31.0]),
        ("Índice", [2.1, 3.4, 6.0, 11.9, 20.3]),
        ("value", [40, 62, 100, 172, 390]),
    ],
)
def test_a_low_or_steep_index_is_one(write, header, values):
    assert read_prices(write(yearly(header, values))).series[0].values == tuple(values)


def test_a_low_series_that_nothing_calls_an_index_is_pointed_out(write):
    for header, is_doubted in (("value", True), ("index", False)):
        notes = read_prices(write(yearly(header, [16.5, 17.1, 18.2, 18.8]))).notes
        assert any("inflation rates" in note.text for note in notes if note.level == "major") == is_doubted


INDEX = (100 * 1.003 ** np.arange(36)).round(2).reshape(3, 12)
CHANGES = np.random.default_rng(1).uniform(2, 5, (3, 12)).round(1)
NAMES = [f"{day:%b}" for day in pd.date_range("2020-01", periods=12, freq="MS")]
LAYOUTS = {
    "years down": lambda values: pd.DataFrame(values, [2020, 2021, 2022], NAMES).rename_axis("Year"),
    "years across": lambda values: pd.DataFrame(values.T, NAMES, [2020, 2021, 2022]).rename_axis("Month"),
    "one column": lambda values: pd.DataFrame(
        {"Wert": values.ravel()}, pd.period_range("2020-01", periods=36, freq="M")
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("repeats_header", [False, True])
@pytest.mark.parametrize("is_index_first", [False, True])
def test_an_index_stacked_with_its_changes(write, layout, repeats_header, is_index_first):
    blocks = [("Indizes", INDEX), ("Veränderung zum Vorjahr", CHANGES)][:: 1 if is_index_first else -1]
    text = "\n".join(
        f"{title}\n" + LAYOUTS[layout](values).to_csv(header=repeats_header or not at)
        for at, (title, values) in enumerate(blocks)
    )
    assert read_prices(write(text)).series[0].values == tuple(INDEX.ravel())


@pytest.mark.parametrize(
    "others", [{"Gebiet": 276}, {"Basis": 2020, "Code": 1}, {"Nr": list(range(1, 13)) * 3}]
)
def test_codes_beside_an_index_are_no_series(write, others):
    text = LAYOUTS["one column"](INDEX).rename(columns={"Wert": "VPI"}).assign(**others).to_csv()
    assert read_prices(write(text)).series[0].values == tuple(INDEX.ravel())
