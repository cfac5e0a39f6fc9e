"""The engines, and the tables, random streams and queues that they share."""
