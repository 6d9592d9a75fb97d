"""`make bench`: speed, scaling and start-up. Run it on an otherwise idle machine."""

import platform

from speed import report_scaling, report_speed
from startup import report_startup

if __name__ == "__main__":
    print(f"Python {platform.python_version()} on {platform.platform()}")
    for report in (report_speed, report_scaling, report_startup):
        print()
        report()
