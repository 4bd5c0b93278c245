import os

from mfc_planner.ros.isolation import DOMAIN, isolate_ros

# As the command line does: idle BLAS threads spin, and take the cores from the solver's own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Each parallel worker gets a domain. Steps of two never reach the user's own: see `isolate_ros`.
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
if _worker and DOMAIN in os.environ:
    os.environ[DOMAIN] = str((int(os.environ[DOMAIN]) - 1 + 2 * _worker) % 100 + 1)
# Before rclpy starts, so that no test can reach a real robot.
isolate_ros()
