import pytest

from opcap.report.heat import MOST_COLUMNS, heat_map


@pytest.mark.parametrize(("lines", "types"), [(1, 1), (8, 7), (1, 130), (130, 1), (2, 65), (20, 20)])
def test_any_matrix_fits_the_page_and_keeps_the_whole_capital(lines, types):
    cells = [
        {"business_line": f"L{line}", "event_type": f"T{kind}", "capital_at_risk": 1.0 + line + kind}
        for line in range(lines)
        for kind in range(types)
    ]
    heat = heat_map(cells)
    squares = [square for _, row in heat.rows for square in row]
    assert len(heat.columns) <= MOST_COLUMNS
    assert sum(square.capital for square in squares) == sum(cell["capital_at_risk"] for cell in cells)
    darkest = min(squares, key=lambda square: square.colour)
    assert darkest.capital == pytest.approx(max(square.capital for square in squares), rel=0.02)
