"""Reading a price index as the agency exports it, and picking the series to use."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.section import group_of
from opcap.prices.index import PriceIndex, PriceSeries, Spacing
from opcap.prices.index_checks import looks_like_rates, may_be_rates
from opcap.prices.index_layouts import FoundSeries, find_series
from opcap.prices.periods import series_pattern
from opcap.prices.settings import PriceSettings
from opcap.tables.countries import country_key, is_country
from opcap.tables.files import read_grids
from opcap.tables.grid import TextGrid
from opcap.tables.words import fold, quoted

_SPACINGS: dict[int, Spacing] = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}
#: Index values are at least this, and rates of change in percent are below it.
_LEAST_LEVEL = 40


def read_prices(
    path: Path | str, settings: PriceSettings | None = None, countries: Iterable[str] = ()
) -> PriceIndex:
    """Read a price index as a statistical agency exports it.

    Args:
        path: The file.
        settings: `cpi_series` picks one series where the file has several.
        countries: The extract's countries. If the file has a series for each, each gets its own.

    Returns:
        One series for all events, or one for each country.

    Raises:
        InputError: The file holds no index, only inflation rates, or several series that differ.
    """
    settings, countries = group_of(settings, PriceSettings), tuple(countries)
    source, grids = read_grids(path, encoding=settings.encoding)
    grids = [grid for grid in grids if grid.sheet and grid.sheet == settings.sheet] or grids
    notes: list[Note] = []
    found = _all_series(source.name, grids, settings.day_first, notes)
    chooser = _Chooser(source.name, found, notes)
    wanted = chooser.matching(settings.cpi_series) if settings.cpi_series else found
    national = {country: chooser.of_country(wanted, country) for country in countries}
    if (
        any(national.values())
        and len({key for one in wanted for key in chooser.countries_of(one, countries)}) > 1
    ):
        series = [chooser.pick(options, country) for country, options in national.items() if options]
    else:
        series = [chooser.pick(wanted, None)]
        if len(countries) > 1:
            text = f"One price index, from {source.name}, was used for all of {quoted(countries)}."
            notes.append(Note("one_index_for_all_countries", text))
    for one in series:
        text = f'Prices{f" for {one.country}" if one.country else ""}: {source.name}, series "{one.name}"'
        text += f", by {one.spacing}, {one.months[0]} to {one.last_month}."
        if len(found) > len(series) and not settings.cpi_series:
            text += f" The file has {len(found):,} series; --cpi-series picks another."
        notes.append(Note("price_series", text, "info"))
    return PriceIndex(source, tuple(series), tuple(notes))


def _all_series(
    file: str, grids: list[TextGrid], day_first: bool | None, notes: list[Note]
) -> list[FoundSeries]:
    """The series of all sheets. One that cannot be read is left out, with a note."""
    found, errors = [], []
    for grid in grids:
        try:
            found += [_without_changes(_without_placeholders(one)) for one in find_series(grid, day_first)]
        except InputError as error:
            errors.append(error)
    if found := [one for one in found if len(one.values) > 1]:
        notes += [Note("price_sheet_unread", f"A sheet was left out. {error}") for error in errors]
        return found
    if errors:
        raise errors[0]
    raise InputError(
        f"{file} has no price index that could be recognised. It needs periods (such as 2024-01, "
        "2024M01 or 2024) down a column or along a row, with the index beside them."
    )


def _without_placeholders(candidate: FoundSeries) -> FoundSeries:
    """The series without the zeros that stand for months not yet published."""
    is_known = candidate.values != 0
    if is_known.all() or not is_known.any() or np.median(candidate.values[is_known]) < _LEAST_LEVEL:
        return candidate
    return replace(candidate, months=candidate.months[is_known], values=candidate.values[is_known])


def _without_changes(candidate: FoundSeries) -> FoundSeries:
    """Where a period has both an index and its rates of change, and no label parts them, their sizes do."""
    values, months = candidate.values, candidate.months
    is_level = values >= _LEAST_LEVEL
    if is_level.all() or not is_level.any() or values[is_level].min() < 2 * values[~is_level].max():
        return candidate
    if np.isin(months[~is_level], months[is_level]).mean() < 0.5:
        return candidate
    return replace(candidate, months=months[is_level], values=values[is_level])


class _Chooser:
    def __init__(self, file: str, found: list[FoundSeries], notes: list[Note]) -> None:
        self.file, self.found, self.notes = file, found, notes
        labels = {label for one in found for label in one.labels}
        self.common = (
            set(found[0].labels).intersection(*(one.labels for one in found)) if len(found) > 1 else set()
        )
        self.has_sheets = len({one.sheet for one in found}) > 1
        self.parts = {label: _parts(label) for label in labels}
        self.keys = {label: {country_key(part) for part in self.parts[label]} for label in labels}

    def name(self, candidate: FoundSeries) -> str:
        labels = [label for label in candidate.labels if label not in self.common]
        if len(self.found) == 1:
            labels = labels[:4]
        names = [*([candidate.sheet or ""] if self.has_sheets else []), *labels]
        return " / ".join(" ".join(name.split()) for name in names) or "index"

    def matching(self, text: str) -> list[FoundSeries]:
        """By the whole text as a name or a label; else by each of its terms: a label, a country, or words."""
        exact = [one for one in self.found if fold(self.name(one)) == fold(text)]
        if exact := exact or self._with_term(self.found, text, loosely=False):
            return exact
        remaining = self.found
        for term in re.split(r"[,;/|]", text):
            term = re.sub(r"^\s*(?:[A-Za-z_]+=(?!\s*100\b)|sheet\b)", "", term)
            if fold(term):
                remaining = self._with_term(remaining, term, False) or self._with_term(remaining, term, True)
        if not remaining:
            raise InputError(
                f'{self.file} has no series that matches --cpi-series "{text}". It has: '
                f"{self._menu(self.found)}"
            )
        return remaining

    def _with_term(self, among: list[FoundSeries], term: str, loosely: bool) -> list[FoundSeries]:
        wanted = fold(term)
        if not loosely:
            key = country_key(term)
            labels = {label for label, keys in self.keys.items() if key in keys}
            return [one for one in among if labels & set(one.labels) or fold(one.sheet or "") == wanted]
        for with_title in (False, True):
            texts = [
                f" {fold(' '.join([one.sheet or '', *one.labels, one.title if with_title else '']))} "
                for one in among
            ]
            for needles in (
                [f" {wanted} "],
                [f" {word} " for word in wanted.split()],
                [wanted] * (len(wanted) > 3),
            ):
                hits = [
                    one
                    for one, text in zip(among, texts, strict=True)
                    if needles and all(n in text for n in needles)
                ]
                if hits:
                    return hits
        return []

    def countries_of(self, candidate: FoundSeries, own: tuple[str, ...]) -> set[str]:
        own_keys = {country_key(country) for country in own}
        keys = {key for label in candidate.labels if label not in self.common for key in self.keys[label]}
        return {key for key in keys if key in own_keys or is_country(key)}

    def of_country(self, among: list[FoundSeries], country: str) -> list[FoundSeries]:
        labels = {label for label, keys in self.keys.items() if country_key(country) in keys} - self.common
        return [one for one in among if labels & set(one.labels)]

    def pick(self, options: list[FoundSeries], country: str | None) -> PriceSeries:
        indices = [
            one
            for one in options
            if not looks_like_rates(one.values, one.span, " ".join(one.labels), one.title)
        ]
        if not indices:
            last = ", ".join(f"{value:g}" for value in options[0].values[-4:])
            raise InputError(
                f'{self.file}: "{self.name(options[0])}" is not an index. Its values ({last}) look like '
                "inflation rates. Give the price index itself, whose level is near 100 in its base year. "
                'If this is one, put "index" in its header.'
            )
        for kind, is_wanted in (("headline", True), ("partial", False), ("seasonally_adjusted", False)):
            indices = self._preferring(indices, kind, is_wanted)
        # The finest first; then an agency's own sheet before a user's copy; then the latest and longest.
        best = max(indices, key=lambda one: (-one.span, bool(one.title), one.months[-1], len(one.values)))
        if not all(_agree(best, other) for other in indices):
            raise InputError(
                f"{self.file} has several price series{f' for {country}' if country else ''}. Pick one with "
                f"--cpi-series and any words or codes that single it out: {self._menu(indices)}"
            )
        if may_be_rates(best.values, best.span, " ".join((*best.labels, best.title))):
            text = (
                f'{self.file}: "{self.name(best)}" was taken as a price index, but its values '
                f"({best.values[0]:g} to {best.values[-1]:g}) could also be inflation rates. If it is an "
                'index, put "index" in its header.'
            )
            self.notes.append(Note("index_may_be_rates", text, "major"))
        months, first = np.unique(best.months, return_index=True)
        if (differs := best.values != best.values[first][np.searchsorted(months, best.months)]).any():
            raise InputError(
                f'{self.file}: "{self.name(best)}" has different values for {best.months[differs][0]}. Keep '
                "one series on one base, with one value a period."
            )
        values = tuple(best.values[first].tolist())
        return PriceSeries(self.name(best), country, _SPACINGS[best.span], tuple(map(str, months)), values)

    def _preferring(self, options: list[FoundSeries], kind: str, is_wanted: bool) -> list[FoundSeries]:
        pattern = series_pattern("labels", kind)
        labels = {label for one in options for label in one.labels} - self.common
        marked = {label for label in labels if any(pattern.search(fold(part)) for part in self.parts[label])}
        return [one for one in options if bool(marked & set(one.labels)) == is_wanted] or options

    def _menu(self, options: list[FoundSeries]) -> str:
        lines = [
            f"\n  {quoted([self.name(one)])} ({one.months[0]} to {one.months[-1]})" for one in options[:60]
        ]
        return "".join(lines) + (f"\n  and {len(options) - 60:,} more" if len(options) > 60 else "")


def _parts(label: str) -> list[str]:
    """A label whole and in the pieces that agencies join: "M,I15,CP00,DE", "DE:Germany", "A > B"."""
    pieces = re.split(r",(?! )|[:;>|]|(?<=[A-Z0-9])\.(?=[A-Z0-9_])", label)
    return [label, *(piece.strip() for piece in pieces if len(pieces) > 1 and piece.strip())]


def _agree(best: FoundSeries, other: FoundSeries) -> bool:
    """The same index again: a copy, on another base, or averaged over longer periods."""
    starts = best.months - (best.months.astype(np.int64) % other.span).astype("timedelta64[M]")
    periods, which, counts = np.unique(starts, return_inverse=True, return_counts=True)
    is_whole = counts * best.span >= other.span
    means = (np.bincount(which, best.values) / counts)[is_whole]
    _, here, there = np.intersect1d(periods[is_whole], other.months, return_indices=True)
    return len(here) > 1 and bool(np.ptp(np.log(means[here] / other.values[there])) < 0.003)
