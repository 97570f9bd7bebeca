"""Repeat the experiments of all five papers; see docs/reproduction.rst."""

import reproduce_klados
import reproduce_krishnaveni
import reproduce_phlypo
import reproduce_sameni
import reproduce_shooshtari
from reproduce_common import main

if __name__ == "__main__":
    main(
        __doc__,
        reproduce_klados.run,
        reproduce_krishnaveni.run,
        reproduce_phlypo.run,
        reproduce_shooshtari.run,
        reproduce_sameni.run,
    )
