import numpy as np
import pytest

from opcap.fitting.blend.averaging import fit_blend, fit_blends, ladder_for
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.observations import Observations


@pytest.mark.parametrize("upper", [np.inf, 1e9])
def test_books_of_any_size_and_threshold_get_the_blends_that_they_get_alone(upper):
    rng, books = np.random.default_rng(5), []
    for size, lower, shape, spread in [(26, 0.0, 0.3, 0.4), (4000, 500.0, 0.9, 100), (300, 8000.0, 0.6, 0.1)]:
        amounts = rng.lognormal(8, 2, 10 * size)
        seen = Observations(np.sort(amounts[amounts > lower][:size]), np.ones(size), lower, upper)
        books.append((ladder_for(seen), BlendSettings(tail_shape=shape, parameter_spread=spread)))
    chances = np.array([0.5, 1e-2, 1e-5])
    for together, book in zip(fit_blends(books), books, strict=True):
        assert together.severity.isf(chances) == pytest.approx(
            fit_blend(*book).severity.isf(chances), rel=1e-4
        )
        assert sum(member.kind.is_tail for member in together.members) >= 3 * (len(book[0].edges) - 2)
