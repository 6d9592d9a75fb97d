"""`make bench`: speed, scaling, start-up and training. Run it on an otherwise idle machine."""

import platform

from scaling import report_queues, report_scaling, report_schedulers
from speed import report_speed
from stages import report_stages
from startup import report_startup
from training import report_training

if __name__ == "__main__":
    print(f"Python {platform.python_version()} on {platform.platform()}")
    for report in (
        report_speed,
        report_stages,
        report_scaling,
        report_queues,
        report_schedulers,
        report_startup,
        report_training,
    ):
        print()
        report()
