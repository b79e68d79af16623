import pytest

from tl_bandit_lab.output.text import counted, figure


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (0.01234, "0.0123"), (-1.234, "-1.23"), (12.34, "12.3"), (1234.4, "1,234"), (1e-5, "1.00e-05")],
)
def test_a_figure_has_three_digits_or_more(value, text):
    assert figure(value) == text


def test_a_count_has_its_plural():
    assert [counted(n, "row") for n in (0, 1, 1000)] == ["0 rows", "1 row", "1,000 rows"]
