"""Scheduling an order book, its bounds, planning again, and paired evaluation."""
