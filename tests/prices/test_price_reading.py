"""One invented index in the layouts that statistical offices export."""

# The layouts keep the agencies' own long lines.
# ruff: noqa: E501

import calendar
import json

import numpy as np
import openpyxl
import pytest

from opcap.core.errors import InputError
from opcap.losses import LossSettings, PriceIndex, read_prices
from opcap.prices.index import PriceSeries
from opcap.prices.rates import RateSeries

YEARS = range(2019, 2023)
INDEX = {
    (year, month): round(100 + 3.1 * (year - 2019) + 0.23 * month, 2)
    for year in YEARS
    for month in range(1, 13)
}
NUMERALS = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]
NAMES = {
    "en": list(calendar.month_name),
    "de": [
        "",
        "Januar",
        "Februar",
        "März",
        "April",
        "Mai",
        "Juni",
        "Juli",
        "August",
        "September",
        "Oktober",
        "November",
        "Dezember",
    ],
    "es": [
        "",
        "Enero",
        "Febrero",
        "Marzo",
        "Abril",
        "Mayo",
        "Junio",
        "Julio",
        "Agosto",
        "Septiembre",
        "Octubre",
        "Noviembre",
        "Diciembre",
    ],
    "pt": [
        "",
        "janeiro",
        "fevereiro",
        "março",
        "abril",
        "maio",
        "junho",
        "julho",
        "agosto",
        "setembro",
        "outubro",
        "novembro",
        "dezembro",
    ],
}


def each(template, joiner="\n", newest_first=False):
    """The template for every month. `v` is the index, `c` the same with a comma, `o` another index, `r` a rate."""
    lines = [
        template.format(
            y=year,
            yy=year % 100,
            m=month,
            v=value,
            c=str(value).replace(".", ","),
            o=round(value + 0.4 * step, 2),
            r=round(0.3 * np.sin(step) + 0.1, 1),
            last=calendar.monthrange(year, month)[1],
            once=year if month == 1 else "",
            own_row=f"{year}\n" if month == 1 else "",
            roman=NUMERALS[month - 1],
            stored=float(f"{year}.{month:02}"),
            start=year + (month - 1) / 12,
            middle=year + (month - 0.5) / 12,
            mon=calendar.month_abbr[month],
            MON=calendar.month_abbr[month].upper(),
            **{language: names[month] for language, names in NAMES.items()},
        )
        for step, ((year, month), value) in enumerate(INDEX.items())
    ]
    return joiner.join(lines[::-1] if newest_first else lines)


def grid(separator, extra=""):
    return "\n".join(
        separator.join([str(year), *(str(INDEX[year, m]) for m in range(1, 13))]) + extra for year in YEARS
    )


LAYOUTS = {
    "ONS": '"Title","CPI INDEX 00: ALL ITEMS 2015=100"\n"CDID","D7BT"\n"Source dataset ID","MM23"\n"PreUnit",""\n'
    '"Unit","Index, base year = 100"\n"Release date","18-01-2023"\n"Next release","15 February 2023"\n'
    '"Important notes",\n'
    + "".join(f'"{year}","{year - 1917.5}"\n' for year in YEARS)
    + "".join(f'"{year} Q{q}","{INDEX[year, 3 * q - 1]}"\n' for year in YEARS for q in range(1, 5))
    + each('"{y} {MON}","{v}"'),
    "OECD": "STRUCTURE,REF_AREA,Reference area,FREQ,UNIT_MEASURE,EXPENDITURE,TIME_PERIOD,Time period,OBS_VALUE,"
    "OBS_STATUS,BASE_PER,DECIMALS\n"
    + each("DATAFLOW,FRA,France,M,IX,_T,{y}-{m:02},,{v},A,2015,2\nDATAFLOW,FRA,France,M,PA,_T,{y}-{m:02},,{r},A,,2")
    + "\n"
    + each("DATAFLOW,FRA,France,M,IX,CP01,{y}-{m:02},,{o},A,2015,2"),
    "OECD, older": '"LOCATION","INDICATOR","SUBJECT","MEASURE","FREQUENCY","TIME","Value","Flag Codes"\n'
    + each('"AUS","CPI","TOT","IDX2015","M","{y}-{m:02}",{v},\n"AUS","CPI","FOOD","IDX2015","M","{y}-{m:02}",{o},E'),
    "IMF": "Country Name,Country Code,Indicator Name,Attribute," + each("{y}M{m}", ",") + ",Base Year\n"
    'Chile,228,"Consumer Price Index, All items",Value,' + each("{v}", ",") + ",2018\n"
    "Chile,228,Transport,Value," + each("{o}", ",") + ",2018",
    "Destatis": "GENESIS-Tabelle: 61111-0002\nVerbraucherpreisindex: Deutschland, Monate;;;;\nDeutschland;;;;\n"
    ";;Verbraucherpreisindex;Veränderung zum Vorjahresmonat;Veränderung zum Vormonat\n;;2020=100;in (%);in (%)\n"
    + each("{y};{de};{c};+1,{m};{r}")
    + "\n2023;Januar;...;...;...\n__________\n© Statistisches Bundesamt (Destatis), 2023\nStand: 20.01.2023 / 10:15:00",
    "year written once": "Jahr;Monat;Index\n" + each("{once};{de};{c}"),
    "Destatis flat": "statistics_code;time_code;time;1_variable_attribute_code;1_variable_attribute_label;value;"
    "value_unit;value_q\n"
    + each("61111;JAHR;{y};MONAT{m:02};{de};{c};2020=100;e\n61111;JAHR;{y};MONAT{m:02};{de};{m},1;%;e"),
    "INSEE": '"Libellé";"Indice des prix à la consommation - Base 2015 - Ensemble";"Codes"\n"idBank";"001759970";""\n'
    '"Dernière mise à jour";"13/01/2023 08:45";""\n"Période";"";""\n' + each('"{y}-{m:02}";"{v}";"A"', newest_first=True),
    "StatCan": '"REF_DATE","GEO","Products and product groups","UOM","UOM_ID","VECTOR","COORDINATE","VALUE","STATUS"\n'
    + each(
        '"{y}-{m:02}","Canada","All-items","2002=100","17","v41690973","2.2","{v}",""\n'
        '"{y}-{m:02}","Canada","All-items excluding food","2002=100","17","v41691232","2.28","{o}",""'
    ),
    "StatCan, as shown": '"Consumer Price Index, monthly"\n"Release date: 2023-01-17"\n\n"Geography","Canada"\n'
    '"Products and product groups 3 4",' + each('"{en} {y}"', ",") + '\n,"2002=100"\n"All-items",' + each("{v}", ",")
    + '\n"Food 5",' + each("{o}", ",") + '\n\nFootnotes:\n1,"The index is not a cost-of-living index."',
    "ABS": ",Index Numbers ;  All groups CPI ;  Australia ;,Percentage Change from Previous Period ;  All groups CPI ;\n"
    "Unit,Index Numbers,Percent\nSeries Type,Original,Original\nCollection Month,1,1\nSeries Start,Jan-2019,Jan-2019\n"
    "Series End,Dec-2022,Dec-2022\nNo. Obs,48,48\nSeries ID,A2325846C,A2325850V\n" + each("{mon}-{y},{v},{r}"),
    "Banxico": '"Banco de México"\n\n"Fecha de consulta: 20/01/2023 10:00:00"\n\n"Título","INPC, Índice general"\n'
    '"Periodo disponible","Ene 2019 - Dic 2022"\n"Periodicidad","Mensual"\n"Base","2018"\n"Fecha","SP1"\n'
    + each("01/{m:02}/{y},{v}"),
    "ECB": '"DATE","TIME PERIOD","HICP - Overall index (ICP.M.U2.N.000000.4.INX)"\n'
    + each('"{y}-{m:02}-{last}","{y}{mon}","{v}"'),
    "Eurostat wide": "freq,unit,coicop,geo\\TIME_PERIOD\t" + each("{y}-{m:02} ", "\t") + "\t2023-01 \n"
    "M,I15,CP00,DE\t" + each("{v} d", "\t") + "\t: \nM,I15,CP01,DE\t" + each("{o} ", "\t") + "\t: c",
    "BLS flat": "series_id        \tyear\tperiod\t       value\tfootnote_codes\n"
    + each("CUUR0000SA0      \t{y}\tM{m:02}\t   {v}\t")
    + "\nCUUR0000SA0      \t2022\tM13\t   110.8\t",
    "BLS viewer": "Series ID,Year,Period,Label,Value\n" + each("CUUR0000SA0,{y},M{m:02},{y} {mon},{v}"),
    "FRED text": "Title:       Consumer Price Index\nLast Updated:  2023-01-12 7:37 AM CST\n\nDATE          VALUE\n"
    + each("{y}-{m:02}-01    {v}"),
    "IBGE": "Mês;Número-índice;Variação mensal (%)\n" + each("{pt} {y};{c};{r}") + "\nFonte: IBGE",
    "SCB": '"Consumer Price Index by month"\n\n" ",' + each('"{y}M{m:02}"', ",") + '\n"CPI",' + each("{v}", ","),
    "PxWeb": '"consumption group";' + each('"Consumer Price Index (2015=100) {y}M{m:02}";"12-month rate (per cent) {y}M{m:02}"', ";")
    + '\n"TOTAL All-item index";' + each("{v};{m}.5", ";"),
    "PxStat": "STATISTIC,TLIST(M1),Month,Commodity Group,VALUE\n" + each("CPM01C01,{y}{m:02},{y} {en},All items,{v}"),
    "CBS": "ID;Perioden;CPI_1\n" + "\n".join(f"{n};{line}" for n, line in enumerate(each("{y}MM{m:02};{v}").split())),
    "two header rows": "," + each("{once}", ",") + "\n," + each("{es}", ",") + "\nIPC," + each("{v}", ","),
    "INE, wide": ";Índice" + ";" * 48 + "Variación mensual\n;" + ";".join([each("{y}M{m:02}", ";")] * 2)
    + "\nÍndice general;" + each("{c}", ";") + ";" + each("{m},0", ";"),
    "numbered months": "year,month,cpi\n" + each("{y},{m},{v}"),
    "grid": "Year," + ",".join(calendar.month_abbr[1:]) + ",Annual,Dec-Dec\n" + grid(",", ",104.2,3.1"),
    "grid of numbered months": "Año;" + ";".join(map(str, range(1, 13))) + "\n" + grid(";"),
    "through a spreadsheet": "Month,CPI\n" + each("{mon}-{yy},{v}"),
    "month first": "DATE,CPI\n" + each("{m}/1/{y},{v}"),
    "yyyymm without a header": each("{y}{m:02},{v}"),
    "with row numbers": ",date,cpi\n" + "\n".join(f"{n},{line}" for n, line in enumerate(each("{y}-{m:02},{v}").split())),
    "a page of notes": "".join(f"Note {n}: see the methods, published in 2015.\n" for n in range(150))
    + "period,index\n"
    + each("{y}-{m:02},{v}"),
    "FRED text with notes": "Title:     Consumer Price Index\nNotes:     Since January 1, 1998, 87, or more, areas\n\n"
    "DATE          VALUE\n" + each("{y}-{m:02}-01    {v}"),
    "year with January only": "Period,Index\n" + each("{once} {mon},{v}"),
    "year with January only, newest first": "Period,Index\n" + each("{once} {mon},{v}", newest_first=True),
    "year with January only, across": "," + each("{mon} {once}", ",") + "\nCPI," + each("{v}", ","),
    "year on its own row": "Periodo;Índice\n" + each("{own_row}{es};{c}"),
    "grid of Roman months": "Rok;" + ";".join(NUMERALS) + "\n" + grid(";"),
    "Roman months": "Okres;Indeks\n" + each("{roman} {y};{c}"),
    "Roman months in a column": "Rok;Miesiac;Indeks\n" + each("{y};{roman};{c}"),
    "October as 2020.1": "Date,CPI\n" + each("{stored},{v}"),
    "January as 2020.1": "Date,CPI\n" + each("{y}.{m},{v}"),
    "fractions of a year": "time,cpi\n" + each("{start:.7g},{v}"),
    "fractions to the middle of the month": "time,cpi\n" + each("{middle:.2f},{v}"),
    "Statistik Austria": "C-VPIZR-0;C-VPI5-0;F-VPIMZBM\n" + each("VPIZR-{y}{m:02};VPI-0;{c}"),
    "Stats SA": "H03,H04," + each("MO{m:02}{y}", ",") + "\nCPS00000,All Items," + each("{v}", ","),
    "through R": "item," + each("X{y}.{m:02}", ",") + "\nCPI," + each("{v}", ","),
    "json": json.dumps({"observations": [{"date": f"{y}-{m:02}-01", "value": str(v)} for (y, m), v in INDEX.items()]}),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(write, layout):
    (series,) = read_prices(write(LAYOUTS[layout] + "\n")).series
    assert series.spacing == "month"
    assert dict(zip(series.months, series.values, strict=True)) == {
        f"{y}-{m:02}": v for (y, m), v in INDEX.items()
    }


def test_several_series_are_listed_and_one_is_picked_by_a_word(write):
    path = write("month,Food and drink,Housing\n" + each("{y}-{m:02},{v},{o}"))
    with pytest.raises(InputError, match=r'(?s)--cpi-series.*"Food and drink".*"Housing"'):
        read_prices(path)
    with pytest.raises(InputError, match=r'(?s)no series that matches.*"Housing"'):
        read_prices(path, LossSettings(cpi_series="transport"))
    assert read_prices(path, LossSettings(cpi_series="food")).series[0].values == tuple(INDEX.values())


@pytest.mark.parametrize(
    ("spacing", "rows"),
    [
        ("year", "2019,100\n2020,102\n2021,105"),
        ("year", "2019-01-01,100\n2020-01-01,102\n2021-01-01,105"),
        ("quarter", "2019Q1,100\n2019Q2,102\n2019Q3,105"),
        ("quarter", "Mar-2019,100\nJun-2019,102\nSep-2019,105"),
    ],
)
def test_longer_periods_are_known_by_their_spacing(write, spacing, rows):
    (series,) = read_prices(write(f"period,index\n{rows}\n")).series
    assert (series.spacing, series.months[0], series.values) == (spacing, "2019-01", (100, 102, 105))


@pytest.mark.parametrize("template", ["{y}.{q}", "{once} Q{q}", "{once} {roman}", "{fraction}"])
def test_quarters_that_only_their_column_explains(write, template):
    rows = [
        template.format(y=y, q=q, once=y if q == 1 else "", roman=NUMERALS[q - 1], fraction=y + (q - 1) / 4)
        + f",{INDEX[y, 3 * q]}\n"
        for y in YEARS
        for q in range(1, 5)
    ]
    (series,) = read_prices(write("period,index\n" + "".join(rows))).series
    assert series.spacing == "quarter"
    assert dict(zip(series.months, series.values, strict=True)) == {
        f"{y}-{m - 2:02}": v for (y, m), v in INDEX.items() if m % 3 == 0
    }


@pytest.mark.parametrize(
    "rows",
    [
        each("{once},kuu {m}x,{v}"),
        "\n".join(each("{mon},,{v}").split("\n")[12 * n + m] if m < 12 else f"{2019 + n},,{101 + 3 * n}" for n in range(4) for m in range(13)),
    ],
    ids=["months in an unknown language", "yearly means after months without a year"],
)  # fmt: skip
def test_a_monthly_index_with_unread_periods_does_not_pass_for_a_yearly_one(write, rows):
    with pytest.raises(InputError, match=r"row \d+: .* no period that could be read"):
        read_prices(write(f"when,part,index\n{rows}\n"))


def test_an_unreadable_sheet_is_named_and_another_is_used(tmp_path):
    book = openpyxl.Workbook()
    for name, text in (("Draft", each("{once},kuu {m}x,{v}")), ("Index", each("{y}-{m:02},{v}"))):
        sheet = book.create_sheet(name)
        for line in text.split("\n"):
            sheet.append(line.split(","))
    book.save(tmp_path / "prices.xlsx")
    prices = read_prices(tmp_path / "prices.xlsx")
    assert prices.series[0].values == tuple(INDEX.values())
    assert ['sheet "Draft", row 2' in note.text for note in prices.notes] == [True, False]


def test_index_values_that_look_like_years_or_day_counts_are_values(write):
    for base in (1990, 45_000):
        rows = "".join(f"{base + 2 * month},2020-{month:02}\n" for month in range(1, 13))
        assert read_prices(write(f"level,when\n{rows}")).series[0].values[0] == base + 2


@pytest.mark.parametrize(
    "values",
    [
        lambda rng: rng.normal(0.2, 0.3, 60),
        lambda rng: rng.uniform(0.1, 0.6, 60),
        lambda rng: 4 * np.exp(np.cumsum(rng.normal(0, 0.06, 60))),
        lambda rng: rng.normal(100.4, 0.3, 60),
        lambda rng: rng.normal(1.004, 0.003, 60),
        lambda rng: np.full(60, 0.25),
    ],
    ids=[
        "monthly",
        "monthly and positive",
        "over twelve months",
        "previous month = 100",
        "factors",
        "constant",
    ],
)
def test_inflation_rates_are_not_an_index(write, values):
    months = np.datetime64("2018-01") + np.arange(60).astype("timedelta64[M]")
    rows = "".join(
        f"{month},{value:.4f}\n"
        for month, value in zip(months, values(np.random.default_rng(1)), strict=True)
    )
    with pytest.raises(InputError, match="not an index"):
        read_prices(write(f"month,cpi\n{rows}"))


def test_two_values_for_one_month_are_refused(write):
    with pytest.raises(InputError, match="different values for 2019-03"):
        read_prices(write("month,cpi\n" + each("{y}-{m:02},{v}") + "\n2019-03,100.9\n"))


def test_a_file_without_periods_is_refused(write):
    with pytest.raises(InputError, match="no price index"):
        read_prices(write("name,value\na,1\nb,2\n"))


def test_the_archived_record_restores_the_index_exactly(write):
    prices = read_prices(write(LAYOUTS["ONS"]))
    assert PriceIndex.from_record(json.loads(json.dumps(prices.to_record(), allow_nan=False))) == prices


@pytest.mark.parametrize(
    ("dates", "values"),
    [(("2020-02", "2020-01"), (1, 2)), (("2020-01",), (1, 2)), (("2020-01",), (0,)), (("soon",), (1,))],
)
def test_a_series_built_by_hand_is_checked(dates, values):
    with pytest.raises(InputError, match="price index"):
        PriceSeries("own", None, "month", dates, values)
    with pytest.raises(InputError, match="rates of USD"):
        RateSeries("USD", dates, values)
