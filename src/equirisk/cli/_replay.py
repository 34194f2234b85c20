"""`equirisk replay`."""

from argparse import Namespace

from equirisk.report._replay_text import replay_text
from equirisk.study.run._replay import layout_of, replay


def execute(options: Namespace) -> None:
    replayed = replay(
        layout_of(options.source),
        scenario=options.scenario,
        sample_size=options.sample_size,
        censoring=options.censoring,
        method=options.method,
        replicate=options.replicate,
    )
    print(replay_text(replayed))
