"""Parsers for option values."""

import math
import re
from pathlib import Path
from typing import Any

import click

from unmix_cli.catalog.spec import Option
from unmix_cli.errors import OptionError


class _NamedPath(click.Path):
    """An empty path is mostly an unset shell variable, and must not mean the current folder."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":
            self.fail("the path is empty", param, ctx)
        return super().convert(value, param, ctx)


PATH = _NamedPath(path_type=Path, readable=False)  # a bad file is bad input, not wrong usage


class _Parsed(click.ParamType):
    """A value written as text in some small syntax, which `name` shows.

    Attributes:
        words: for numbers separated by commas, how many of them may be typed as separate words
            (0 for a list of any length). A config file may give them as a list.
    """

    expected: str
    words: int | None = None

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self.parse(value.strip())
        except ValueError:
            self.fail(f"{value!r} is not {self.expected}", param, ctx)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def parse(self, text: str) -> Any:
        raise NotImplementedError


class Count(_Parsed):
    name, expected = "N|auto", "a whole number or 'auto'"

    def parse(self, text: str) -> int | str:
        return text if text == "auto" else int(text)


class Size(_Parsed):
    name, expected = "ROWSxCOLS", "a size such as 100x200"

    def parse(self, text: str) -> tuple[int, int]:
        rows, cols = map(int, re.split("[xX×]", text))
        return rows, cols


class Ranges(_Parsed):
    """Numbers and inclusive ranges, separated by commas."""

    name = "RANGES"

    def __init__(self, number: type, example: str, allows_zero: bool = False) -> None:
        self._number, self.expected = number, f"a list of rising ranges such as {example}"
        self._allows_zero = allows_zero

    def parse(self, text: str) -> tuple[tuple[float, float], ...]:
        ranges = []
        for item in text.split(","):
            ends = [self._number(end) for end in item.split("-", 1)]
            if not 0 <= ends[0] <= ends[-1] or (ends[0] == 0 and not self._allows_zero):
                raise ValueError(item)
            ranges.append((ends[0], ends[-1]))
        return tuple(ranges)


class Numbers(_Parsed):
    """The value of a method's option that is a list or a range, separated by commas."""

    def __init__(self, option: Option) -> None:
        self._option, self.words = option, 2 if option.shape == "range" else 0
        self.name = "MIN,MAX" if self.words else "N,..."

    def parse(self, text: str) -> Any:
        try:
            return self._option.check(text)
        except OptionError as error:
            self.fail(str(error))


class Box(_Parsed):
    name, words = "XMIN YMIN XMAX YMAX", 4
    expected = "four numbers XMIN YMIN XMAX YMAX, each minimum below its maximum"

    def parse(self, text: str) -> tuple[float, ...]:
        west, south, east, north = box = tuple(map(float, re.split(r"[\s,]+", text)))
        if not (west < east and south < north and math.isfinite(sum(box))):
            raise ValueError(text)
        return box


class NumbersOrPath(_Parsed):
    name, words, expected = "LIST|FILE", 0, "a list of numbers or a file's name"

    def parse(self, text: str) -> tuple[float, ...] | Path:
        if not text or re.fullmatch(r"[\d.,\s]+", text):
            return tuple(map(float, re.split(r"[\s,]+", text)))
        return Path(text)


class Assignment(_Parsed):
    name, expected = "NAME=VALUE", "of the form NAME=VALUE"

    def parse(self, text: str) -> tuple[str, Any]:
        name, value = (part.strip() for part in text.split("=", 1))
        if not (name and value):
            raise ValueError(text)
        return name, value


class Threshold(Assignment):
    name, expected = "METRIC=VALUE", "of the form METRIC=NUMBER"

    def parse(self, text: str) -> tuple[str, float]:
        name, value = super().parse(text)
        if math.isnan(float(value)):
            raise ValueError(text)
        return name, float(value)
