"""``python -m torch_yangsaf``, the form that ``torchrun -m`` starts."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
