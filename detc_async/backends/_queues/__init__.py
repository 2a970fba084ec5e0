"""Queues: one backend and one worker, over either Redis Streams or RabbitMQ."""
