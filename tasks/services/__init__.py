"""What runs beside a flow: servers, tracking and workers."""
