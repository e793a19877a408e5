"""One known book under headers that no list has, so that only the cells can tell what each column is."""

import numpy as np
import pandas as pd
import pytest

from opcap import InputError
from opcap.losses import LossSettings, build_book, read_extract
from tests.support import codes

N = 40
RNG = np.random.default_rng(7)
DATES = pd.Series(np.sort(RNG.choice(pd.date_range("2019-01-01", "2023-12-31"), N, replace=False)))
DAYS = DATES.dt.strftime("%Y-%m-%d")
IDS = pd.Series([f"K-{number:03}" for number in range(N)])
LOSS = RNG.lognormal(9, 1, N).round(2)
BACK = (LOSS * RNG.uniform(0.1, 0.7, N) * (RNG.random(N) < 0.4)).round(2)
NET = (LOSS - BACK).round(2)
CODES = np.resize(["EUR", "USD", "SEK", "JPY"], N)
RATES = np.resize([1, 1.1, 10.5, 130], N) * np.where(CODES == "EUR", 1, RNG.normal(1, 0.03, N))
LOCAL = (LOSS * RATES).round(2)


def read(columns, **settings):
    """The extract and its book. Stating the reading that was found must give the same, and infer nothing."""
    frame = pd.DataFrame(columns)
    extract = read_extract(frame, LossSettings(**settings))
    pinned = read_extract(frame, LossSettings(**settings | {"columns": extract.sources[0].column_settings}))
    pd.testing.assert_frame_equal(pinned.postings, extract.postings)
    assert not codes(pinned) & {"column_inferred", "column_unread"}
    book = build_book(extract, settings=LossSettings(**settings))
    assert book.quality.row_difference == 0
    return extract, book


def warnings(extract):
    return " ".join(note.text for note in extract.notes if note.level != "info")


def assert_losses(book, expected):
    assert book.events["nominal_amount"].to_numpy() == pytest.approx(np.asarray(expected), abs=0.005)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("Whg", ["EUR", "USD", "SEK", "JPY"]),
        ("Booked in", ["€", "US$", "Swedish krona", "Japanese Yen"]),
        ("Unidad monetaria", ["Euros", "Dólar de los Estados Unidos", "Corona sueca", "Yenes"]),
        ("Libellé en", ["euro", "dollar américain", "couronne suédoise", "yen japonais"]),
        ("Currency", ["Euro (EUR)", "US-Dollar", "Schwedische Krone", "392"]),
    ],
)
def test_currencies_by_code_name_or_symbol(header, labels):
    extract, _ = read({"Date": DAYS, "Amount": LOCAL, header: np.resize(labels, N)})
    assert extract.postings["currency"].tolist() == CODES.tolist()


@pytest.mark.parametrize(
    "labels", [["FR", "DE", "ES"], ["ALL", "TOP"], ["Real", "Potential"], ["FRA", "USA"]]
)
def test_words_and_countries_are_no_currencies(labels):
    extract, _ = read({"Date": DAYS, "Amount": LOSS, "Scope": np.resize(labels, N)})
    assert (extract.currencies, warnings(extract)) == ((), "")


@pytest.mark.parametrize(
    ("original", "currency", "converted"),
    [
        ("Importe original", "Moneda", "Importe"),
        ("Belegbetrag", "Whg", "Schaden"),
        ("Montant en devise", "Devise", "Perte nette"),
        ("Face value", "CCY", "Net loss"),
        ("Amount", "Currency", "Amount EUR"),
        ("Gross loss", "Currency", "Net loss"),
    ],
)
@pytest.mark.parametrize("has_home", [True, False])
def test_a_converted_amount_is_not_converted_again(original, currency, converted, has_home):
    rows = (CODES != "EUR") | has_home
    frame = pd.DataFrame({"Date": DAYS, original: LOCAL, currency: CODES, converted: LOSS})[rows]
    extract, book = read(frame, currency="EUR")
    assert_losses(book, LOSS[rows])
    assert original in warnings(extract)


def test_an_original_amount_keeps_its_currency():
    extract, _ = read({"Date": DAYS, "Amount": LOCAL, "Currency": CODES, "Gegenwert": LOSS})
    assert (extract.postings["currency"].tolist(), warnings(extract)) == (CODES.tolist(), "")


@pytest.mark.parametrize(
    ("flag", "values", "money"),
    [
        ("Pérdida", [1], "Impacto económico"),
        ("Verlust", ["ja"], "Auswirkung"),
        ("Loss", [True], "EUR"),
        ("Severidad", [1, 2, 3, 5], "Valor"),
        ("Losses", [1, 1, 2], "Write-off"),
    ],
)
def test_a_flag_or_a_rating_is_no_amount(flag, values, money):
    extract, book = read({"Date": DAYS, flag: np.resize(values, N), money: LOSS})
    assert_losses(book, LOSS)
    assert money in warnings(extract)


def test_a_flag_alone_leaves_the_amount_missing():
    extract = read_extract(pd.DataFrame({"Date": DAYS, "Loss": np.resize([1, 0], N)}))
    assert extract.quality.missing_fields == ("amount",)


@pytest.mark.parametrize(
    "columns",
    [
        {"Gross loss": LOSS, "Amount clawed back": BACK},
        {"Bruttoschaden": LOSS, "Rückerstattung": -BACK},
        {"Perte brute": LOSS, "Montant remboursé": BACK},
        {"Gross loss": LOSS, "Recovery 1": (BACK / 2).round(2), "Recovery 2": BACK - (BACK / 2).round(2)},
        {"Cuantía": LOSS, "Cuantía total recuperada": BACK},
        {"Importe": LOSS, "Recuperación": BACK, "Pérdida neta": np.where(BACK > 0, NET, np.nan)},
        {"Schadenhöhe": LOSS, "Nettoschaden": np.where(BACK > 0, NET, np.nan)},
        {"Initial hit": LOSS, "Offset": BACK, "Net loss": np.where(BACK > 0, NET, np.nan)},
        {"Loss amount": LOSS, "Recovered": BACK, "Remaining": np.where(BACK > 0, NET, np.nan)},
        {"Gross loss": LOSS, "Recovery": BACK, "Net loss": np.where(BACK > 0, NET, 0)},
        {"Importo": LOSS, "Perdita netta": np.where(BACK > 0, NET, np.nan)},
        {"Write-off": LOSS, "Net loss": np.where(BACK > 0, NET, np.nan)},
        {"Loss": LOSS, "Offset": BACK, "Net result": NET},
    ],
    ids=lambda columns: ", ".join(columns),
)
def test_the_net_loss_by_how_the_columns_relate(columns):
    assert_losses(read({"Date": DAYS, **columns})[1], NET)


def test_a_column_that_may_be_a_recovery_is_named_with_its_setting():
    extract, book = read({"Date": DAYS, "Gross loss": LOSS, "Palautus": BACK})
    assert_losses(book, LOSS)
    assert '--column "recovery=Palautus"' in warnings(extract)


def test_a_full_clean_register_gives_no_warning():
    extract, book = read(
        {
            "Event ID": IDS,
            "Date": DAYS,
            "Gross loss": LOSS,
            "Recovery": BACK,
            "Net loss": NET,
            "Potential loss": LOSS * 2,
            "Customer no": RNG.integers(1000, 1030, N),
            "Cost centre": np.resize(["CC10", "CC20"], N),
            "Status": np.resize(["Open", "Closed"], N),
            "Root cause": np.resize(["Duplicate payment", "Cancelled trade", "People"], N),
            "Rating": np.resize(list("ABC"), N),
            "Reported": np.resize(["Y", "N"], N),
        }
    )
    assert_losses(book, NET)
    assert warnings(extract) == ""
    assert [one.field for one in extract.sources[0].all_columns].count(None) == 6


def postings():
    """Half of the events in two postings."""
    first = pd.DataFrame({"id": IDS, "date": DATES, "amount": np.where(np.arange(N) % 2, LOSS, LOSS // 3)})
    second = first.assign(date=DATES + pd.Timedelta(days=9), amount=(LOSS - first["amount"]).round(2))[::2]
    return pd.concat([first, second]).sort_index(kind="stable").reset_index(drop=True)


@pytest.mark.parametrize("header", ["Vorfallsnummer", "N° dossier", "Clave del suceso", "Asia", "Case"])
@pytest.mark.parametrize("has_row_ids", [False, True])
def test_an_id_that_repeats(header, has_row_ids):
    frame = postings().rename(columns={"id": header})
    extract, book = read(frame.assign(ID=range(len(frame))) if has_row_ids else frame)
    assert header in warnings(extract)
    if header != "Asia" or not has_row_ids:
        assert_losses(book, LOSS)


def test_dates_and_ids_left_blank_as_ditto():
    frame = postings()
    is_second = frame["id"].duplicated()
    for blanked in (["date"], ["date", "id"]):
        _, book = read(frame.assign(**{name: frame[name].mask(is_second) for name in blanked}))
        assert_losses(book, LOSS)
        assert book.events["date"].tolist() == DATES.tolist()


def repeated(**differing):
    frame = pd.DataFrame({"Event ID": IDS, "Date": DAYS, "Loss": LOSS})
    copies = frame[::4].assign(**{name: values[1] for name, values in differing.items()})
    return pd.concat([frame.assign(**{name: values[0] for name, values in differing.items()}), copies])


@pytest.mark.parametrize("differing", [{"Ursache": ("Mensch", "System")}, {"Estado": ("Abierto", "Cerrado")}])
def test_an_amount_shown_on_each_row_of_an_event_counts_once(differing):
    extract, book = read(repeated(**differing))
    assert_losses(book, LOSS)
    assert "same amount" in warnings(extract)
    assert read(repeated(**differing), repeated_amounts="sum")[1].summary.total == pytest.approx(
        LOSS.sum() + LOSS[::4].sum()
    )


@pytest.mark.parametrize("differing", [{"Journal entry": (1, 2)}, {"Business line": ("RB", "CB")}])
def test_equal_amounts_that_may_be_postings_are_summed_with_a_warning(differing):
    extract, book = read(repeated(**differing))
    assert book.summary.total == pytest.approx(LOSS.sum() + LOSS[::4].sum())
    assert 'repeated_amounts = "once"' in warnings(extract)
    assert_losses(read(repeated(**differing), repeated_amounts="once")[1], LOSS)


def test_an_event_listed_again_as_cancelled_is_pointed_out():
    assert "event_partly_cancelled" in codes(read(repeated(Status=("Open", "Cancelled")))[0])


def test_codes_of_other_things_are_no_event_ids():
    desks = np.random.default_rng(1).choice([f"D{number}" for number in range(12)], N)
    extract, book = read({"Date": DAYS, "Amount": LOSS, "Desk": desks, "Week": DATES.dt.isocalendar().week})
    assert (book.summary.events, warnings(extract)) == (N, "")


def test_an_events_total_beside_its_parts():
    frame = postings()
    totals = frame.groupby("id")["amount"].transform("sum")
    assert_losses(read(frame.rename(columns={"amount": "Booked"}).assign(**{"Net loss": totals}))[1], LOSS)


@pytest.mark.parametrize(
    ("header", "labels", "reason"),
    [
        ("Status", ("Closed", "Rejected by second line"), "rejected"),
        ("Fase", ("Cerrado", "Anulado"), "cancelled"),
        ("Art", ("Verlust", "Beinaheverlust"), "near miss"),
        ("Event type", ("Actual loss", "Near-miss"), "near miss"),
        ("Situação", ("Encerrado", "Quase perda"), "near miss"),
        ("isNearMiss", (0, 1), "near miss"),
        ("Cancelled?", ("No", "Yes"), "cancelled"),
        ("Tipo de pérdida", ("A", "B"), "loss type B: not in the income statement"),
        ("TIPO_PERDIDA", ("Tipo A", "Tipo C"), "loss type C: no loss"),
        (
            "Efecto",
            ("Generan pérdidas y afectan el estado de resultados", "Generan pérdidas y no afectan el estado"),
            "loss type B: not in the income statement",
        ),
    ],
)
def test_rows_that_are_no_losses_are_set_aside_with_their_reason(header, labels, reason):
    columns = {"Date": DAYS, "Amount": LOSS, header: np.resize(labels, N)}
    _, book = read(columns)
    assert_losses(book, LOSS[::2])
    assert book.summary.set_aside == {reason: N // 2}
    assert_losses(read(columns, where=f"{header}={labels[0]},{labels[1]}")[1], LOSS)


def test_a_colombian_register():
    columns = {
        "Referencia": IDS,
        "Fecha de contabilización": DAYS,
        "Divisa": "COP",
        "Cuantía": LOSS,
        "Cuantía total recuperada": BACK + 10,
        "Cuantía recuperada por seguros": 10,
        "Clase de riesgo operativo": np.resize(["Fallas tecnológicas", "Clientes"], N),
        "Líneas operativas": np.resize(["Banca Personal y Minorista", "Seguros de Daños"], N),
        "Tipo de pérdida": np.resize(list("AABC"), N),
    }
    extract, book = read(columns)
    assert_losses(book, NET[np.arange(N) % 4 < 2])
    assert set(book.events["business_line"]) == {"Retail banking", "Seguros de Daños"}
    assert extract.quality.non_basel_event_types == ()
    assert read(columns, loss_types=["A", "B"])[1].summary.events == 30


def test_where():
    kinds = np.resize(["Execution, delivery and process management", "External fraud"], N)
    columns = {"Date": DAYS, "Amount": LOSS, "Firma": np.resize(list("ABCD"), N), "Risk type": kinds}
    assert_losses(read(columns, where=["firma=a, B", "Firma!=B"])[1], LOSS[::4])
    assert_losses(read(columns, where=[f"Risk type={kinds[0]}"])[1], LOSS[::2])
    assert_losses(read(columns, where=["event_type!=EDPM"])[1], LOSS[1::2])
    assert 'no row has "E"' in warnings(read(columns, where=["Firma=A,E"])[0])
    with pytest.raises(InputError, match='no column "Firm" for --where'):
        read(columns, where=["Firm=A"])
    with pytest.raises(ValueError, match="HEADER=A,B"):
        LossSettings(where=["Firma"])


MONTHS = DATES.dt.to_period("M").dt.start_time
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"


@pytest.mark.parametrize(
    "columns",
    [
        {
            "Buchungsjahr": DATES.dt.year,
            "Buchungsmonat": [GERMAN.split()[month - 1] for month in DATES.dt.month],
        },
        {"Vuosi": DATES.dt.year, "Kk": DATES.dt.strftime("%b")},
        {"Fiscal year": DATES.dt.year, "Posting period": DATES.dt.month.replace(12, 13)},
        {"Año": DATES.dt.year, "Mes": DATES.dt.strftime("%m-%b")},
        {"Posting period": DATES.dt.strftime("0%m.%Y")},
        {"Periode": DATES.dt.strftime("%Y0%m")},
        {"Period": DATES.dt.strftime("%Y-P%m").str.replace("P12", "P14")},
        {"Period": DATES.dt.strftime("%m.%Y").astype(float)},
    ],
    ids=lambda columns: ", ".join(columns),
)
def test_months_in_a_column_of_their_own_or_as_posting_periods(columns):
    assert read({**columns, "Amount": LOSS})[0].postings["date"].tolist() == MONTHS.tolist()


@pytest.mark.parametrize(
    ("debit", "credit"), [("Debit", "Credit"), ("Soll (EUR)", "Haben (EUR)"), ("Debe", "Haber")]
)
def test_a_debit_and_a_credit_column(debit, credit):
    losses = pd.DataFrame({"Event ID": IDS, "Date": DAYS, debit: LOSS})
    credits = pd.DataFrame({"Event ID": IDS, "Date": DAYS, credit: BACK})[BACK > 0]
    assert_losses(read(pd.concat([losses, credits]))[1], NET)
    marked = pd.concat([losses.assign(Sign="D"), credits.rename(columns={credit: debit}).assign(Sign="C")])
    assert_losses(read(marked.rename(columns={debit: "Amount"}))[1], NET)


def test_amounts_with_a_multiple():
    cells = {
        "12k": 12e3,
        "1.5m": 1.5e6,
        "€3 K": 3e3,
        "2 kEUR": 2e3,
        "0.25 Mio €": 25e4,
        "950": 950,
        "(1k)": -1e3,
    }
    extract = read_extract(pd.DataFrame({"Date": DAYS[:9], "Amount": [*cells, "3 mil", "5 km"]}))
    assert extract.postings["amount"].tolist() == list(cells.values())
    assert extract.quality.unreadable_rows == 2


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Verluste 2019-2023 in T€", "1000"),
        ("Pertes (k€)", "1000"),
        ("Cifras en miles de pesos", "1000"),
        ("Valores em R$ mil", "1000"),
        ("Losses, £'000", "1000"),
        ("Angaben in 1.000 EUR", "1000"),
        ("Losses 2023 USD millions", "1000000"),
        ("Beträge: Mio. EUR", "1000000"),
        ("Losses, $m", "1000000"),
        ("Losses (k)", "1000"),
        ("Bedragen x € 1.000", "1000"),
        ("Losses 2019-23 - thousands", "1000"),
        ("Losses above EUR 10 thousand", None),
        ("Losses over €20k at M Bank", None),
        ("Losses from EUR 1000", None),
    ],
)
def test_a_unit_in_a_title_or_a_footnote(extract_of, text, unit):
    table = "Date;Amount\n" + "".join(f"{day};{loss}\n" for day, loss in zip(DAYS, LOSS, strict=True))
    for whole in (f"{text}\n\n{table}", f"{table}\n{text}\n"):
        said = warnings(extract_of(whole))
        assert f"--amount-unit {unit}." in said if unit else said == ""


@pytest.mark.parametrize("placeholder", ["0", "000000", "-1", "999999", "-", "TBD"])
def test_a_dated_subtotal_with_a_placeholder_id(placeholder):
    frame = pd.DataFrame({"Event ID": IDS, "Date": DAYS, "Amount": LOSS})
    parts = [
        one
        for year, rows in frame.groupby(DATES.dt.year)
        for one in (
            rows,
            pd.DataFrame([[placeholder, f"{year}-12-31", rows["Amount"].sum()]], columns=frame.columns),
        )
    ]
    _, book = read(pd.concat(parts))
    assert_losses(book, LOSS)
    assert book.summary.set_aside == {"total row": 5}


@pytest.mark.parametrize("text", ["Total loss", "Pérdida total", "Records lost in a flood", "Sum paid twice"])
@pytest.mark.parametrize("row", [0, 20, N - 1])
def test_an_undated_loss_is_no_total_for_its_words(text, row):
    frame = pd.DataFrame({"Date": DAYS, "What": "Theft", "Amount": LOSS})
    frame.loc[row, ["Date", "What"]] = None, text
    assert read(frame)[1].summary.set_aside == {"missing date": 1}


def test_other_columns_stay_with_their_rows():
    frame = pd.DataFrame(
        {"Date": DAYS, "Loss": NET * (BACK == 0), "Owner": IDS, "Score": range(N), "row": "007"}
    )
    extract = read_extract([frame, frame[["Date", "Loss"]].assign(Loss=5)])
    rows = extract.rows()
    assert rows["Owner"].dropna().tolist() == IDS[BACK == 0].tolist()
    assert rows["Score"].dropna().tolist() == np.flatnonzero(BACK == 0).tolist()
    assert (set(rows["row (2)"].dropna()), rows["Loss"].equals(rows["amount"])) == ({"007"}, True)
    events = extract.rows_of(build_book(extract).events).dropna(subset="Score")
    assert (events["Score"] == events["row"] - 2).all()


LABELS = {
    "business_line": [
        "Finanzas Corporativas | Financement des entreprises | Unternehmensfinanzierung/-beratung | Corp. "
        "Fin.",
        "Negociação e vendas | Négociation et vente | Handel (Trading and Sales) | T&S",
        "Banque de détail | Privatkundengeschaeft | Banca de retalho | 3 - Varejo",
        "Banque commerciale | Firmenkundengeschäft | Banca Comercial",
        "Paiement et règlement | Compensación, pagos y liquidación | Zahlungsverkehr und "
        "Wertpapierabwicklung",
        "Fonctions d'agent | Serviços de agente financeiro | Depot- und Treuhandgeschäfte",
        "Gestão de activos | Vermögensverwaltung | Gestion d’actifs",
        "Corretagem de varejo | Courtage de détail | Wertpapierprovisionsgeschäft",
    ],
    "event_type": [
        "Fraudes internas | Interner Betrug | Fraude interne | Int. fraud",
        "Fraudes externes | Externe betrügerische Handlungen",
        "Pratiques en matière d'emploi et de sécurité sur le lieu de travail"
        " | Beschäftigungspraxis und Arbeitsplatzsicherheit"
        " | Demandas trabalhistas e segurança deficiente do local de trabalho"
        " | Relaciones laborales y seguridad en el puesto de trabajo"
        " | Práticas em matéria de emprego e segurança no local de trabalho",
        "Kunden, Produkte und Geschäftsgepflogenheiten | Práticas inadequadas relativas a clientes, produtos "
        "e serviços | Prácticas con clientes, productos y negocios",
        "Dommages occasionnés aux actifs physiques | Sachschäden | Daños a activos materiales"
        " | Danos a ativos físicos próprios ou em uso pela instituição",
        "Geschäftsunterbrechungen und Systemausfälle | Interruptions de l'activité et dysfonctionnements des"
        " systèmes | Falhas em sistemas de tecnologia da informação | Incidencias en el negocio y fallos en "
        "los sistemas | Perturbação das atividades comerciais e falhas do sistema",
        "Abwicklung, Lieferung und Prozessmanagement | Execução, entrega e gestão de processos"
        " | Falhas na execução, cumprimento de prazos e gerenciamento das atividades na instituição"
        " | Ejecución y Administración de Procesos",
    ],
}


@pytest.mark.parametrize("kind", LABELS)
def test_basel_labels_in_other_languages(kind):
    from opcap.extracts.taxonomy import basel_name, basel_names

    for name, labels in zip(basel_names(kind), LABELS[kind], strict=False):
        assert {label: basel_name(label, kind) for label in labels.split(" | ")} == dict.fromkeys(
            labels.split(" | "), name
        )
    for own in ("Private banking", "Card fraud", "Retail banking Spain", "Internal and external fraud", "FI"):
        assert basel_name(own, kind) is None


def test_short_codes_are_basels_only_where_all_are():
    def types(*labels):
        frame = pd.DataFrame({"Date": DAYS, "Amount": LOSS, "Tipo de evento": np.resize(labels, N)})
        return set(read_extract(frame).postings["event_type"])

    assert types("FI", "FE") == {"Internal fraud", "External fraud"}
    assert types("FI", "FX") == {"FI", "FX"}
