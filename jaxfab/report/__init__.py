"""Self-contained HTML reports of schedules, evaluations and training runs."""

from jaxfab.report.evaluation import write_evaluation_report
from jaxfab.report.schedule import write_schedule_report

__all__ = ["write_evaluation_report", "write_schedule_report"]
