"""The causes that `--pool` counts as one, as they are written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from equirisk._errors import InputError
from equirisk.data._labels import label_text, several


@dataclass(frozen=True)
class Pool:
    name: str
    parts: tuple[str, ...]  # the codes; a label with a comma in it may have been cut in two

    @property
    def most_members(self) -> int:
        return len(self.parts)

    def members(self, is_known: Callable[[str], bool]) -> list[str]:
        """Join parts again where they make up a known label, the longest first."""
        members, start = [], 0
        while start < len(self.parts):
            stops = range(len(self.parts), start, -1)
            known = (stop for stop in stops if is_known(",".join(self.parts[start:stop])))
            stop = next(known, start + 1)
            members.append(label_text(",".join(self.parts[start:stop])))
            start = stop
        return members


def parse_pools(pool: object) -> list[Pool]:
    """Take a mapping of new names to their codes, or A,B=NAME as the command line writes it."""
    if isinstance(pool, Mapping):
        pools = [Pool(label_text(n), tuple(map(label_text, several(v)))) for n, v in pool.items()]
    else:
        written = (str(text).rpartition("=") for text in several(pool))
        pools = [Pool(label_text(name), tuple(codes.split(","))) for codes, _, name in written]
    for each in pools:
        if not each.name or len(each.parts) < 2:
            raise InputError(
                "--pool takes two or more causes and their new name, as in --pool A,B=NAME."
            )
    return pools
