"""The former name of `polled_topics`, until the simulator has moved over."""

from mfc_planner.ros.polled_topics import PolledTopics as Mailboxes

__all__ = ["Mailboxes"]
