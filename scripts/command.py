"""How a script starts and ends."""

import sys
from collections.abc import Callable

from lpn_pipeline.console import print_any_text
from lpn_pipeline.errors import InputError


def run_script(main: Callable[[], None]) -> None:
    print_any_text()
    try:
        main()
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error}. Check the path, its permissions and the free space.")
    except KeyboardInterrupt:
        sys.exit(130)
