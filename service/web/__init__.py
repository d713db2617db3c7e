"""The HTTP service and its page. The server's process checks and queues requests; worker processes compute."""
