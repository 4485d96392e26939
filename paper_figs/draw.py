"""Redraw the figures from the experiments' summaries. A paper's are named for their numbers."""

import argparse
from pathlib import Path

import guess
import league
import manual
import matplotlib
import others
import richer
import spaces
from style import RC

FIGURES = guess.FIGURES | others.FIGURES | league.FIGURES | manual.FIGURES
FIGURES |= spaces.FIGURES | richer.FIGURES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all of them")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    options = parser.parse_args()
    if unknown := set(options.names) - FIGURES.keys():
        parser.error(f"there is no figure {unknown.pop()}; choose from {', '.join(FIGURES)}")
    options.out.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context(RC):
        for name in options.names or FIGURES:
            try:
                figure = FIGURES[name]()
            except FileNotFoundError as error:
                print(
                    f"Skipped {name}: run the experiment that writes {Path(error.filename).name}."
                )
            else:
                figure.savefig(options.out / f"{name}.png", metadata={"Software": None})


if __name__ == "__main__":
    main()
