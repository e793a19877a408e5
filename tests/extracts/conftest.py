from tests.reading import book_of, extract_of, write  # noqa: F401
