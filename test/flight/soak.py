"""Try many generated flights and shows, each with a replan and a pause. None may fail."""

import argparse
import logging
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor

from solvable_flights import fly_with_interruptions
from solvable_shows import show_with_interruptions


def failure_of(seed):
    """Where and why the flight of this seed failed, or None."""
    logging.disable(logging.WARNING)
    try:
        fly_with_interruptions(seed, hill=seed % 5 < 2)
        show_with_interruptions(seed)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = frames[-1].line if isinstance(error, AssertionError) else ""
        return f"seed {seed}: {frames[1].line}: {type(error).__name__}: {error} {last}"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed (0)")
    parser.add_argument("--count", type=int, default=1000, help="of flights (1000)")
    parser.add_argument("--workers", type=int, help="processes (one for each core)")
    arguments, failed = parser.parse_args(), 0
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(arguments.workers) as pool:
        for failure in filter(None, pool.map(failure_of, seeds)):
            failed += 1
            print(failure, flush=True)
    print(f"{len(seeds) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
