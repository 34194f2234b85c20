"""Read the values of options."""

from argparse import ArgumentTypeError


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(
            f"expected a number, or several with commas, not {text!r}"
        ) from None


def times(text: str) -> list[float]:
    return [] if text.strip().lower() in ("", "none") else numbers(text)


def margin(text: str) -> float | list[float]:
    values = numbers(text)
    return values[0] if len(values) == 1 else values


def sizes(text: str) -> int | list[int]:
    return [positive(part) for part in text.split("x", 1)] if "x" in text else positive(text)


def inches(text: str) -> tuple[float, float]:
    try:
        width, height = map(float, text.lower().split("x"))
    except ValueError:
        raise ArgumentTypeError(f"expected a width and a height, as in 7x5, not {text!r}") from None
    return width, height


def shard(text: str) -> tuple[int, int | None]:
    if text.isdecimal() and int(text) < 1_000_000:
        return int(text), None
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count) <= 1_000_000):
        raise ArgumentTypeError(f"expected I/N with I from 0 to N - 1, as in 0/8, not {text!r}")
    return int(index), int(count)


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name, value
