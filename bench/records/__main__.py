import sys

from bench import records
from bench.records.population import populated
from bench.scaling import main

if __name__ == "__main__":
    sys.exit(main(records.__doc__, "calls", populated, factor=100))
