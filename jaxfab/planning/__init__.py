"""Scheduling an order book, search and paired evaluation."""
